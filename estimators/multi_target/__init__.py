"""Tracks many targets in clutter, without identities."""
