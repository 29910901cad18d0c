"""Internal: errors, safe file access and the report builder, which every layer shares."""
