"""Timelines: everything that happened in a run, as an MCAP file."""
