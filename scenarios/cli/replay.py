"""`hil replay` and `hil export`."""


def replay() -> None:
    """Feed a recording's inputs to the same or other estimators."""
    raise NotImplementedError


def export() -> None:
    """Write a timeline as one CSV file a topic."""
    raise NotImplementedError
