"""Single-target trackers: the filter with a start, a gate, a memory for late data and an end."""
