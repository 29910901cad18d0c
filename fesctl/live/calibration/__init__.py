"""Internal: finding a channel's motor threshold and maximum under the operator's keys."""
