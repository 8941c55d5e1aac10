"""From scenario files and overrides to checked settings."""
