"""Targets and devices that play back a file."""
