"""Readers of the files that users record. They know nothing of the bench."""
