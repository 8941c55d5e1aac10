"""One run: its loop, its files and its result."""
