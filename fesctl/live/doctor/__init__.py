"""Internal: set-up checks that deliver no charge."""
