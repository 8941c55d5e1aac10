"""The two failures a user is told about, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """A file, a setting or an argument is wrong. Exit status 2."""


class SettingError(InputError):
    """One setting of a component is wrong. Whoever builds the component adds the file and the table."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key = key
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}"


class RunError(Exception):
    """A device or the run itself failed. Exit status 3."""


def suggest(word: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `word`, or lists the names if none is near."""
    names = sorted(set(valid))
    # A key written without its unit is the commonest slip, and too short for a similarity score to catch.
    folded = {name.casefold(): name for name in names}
    nearest = [name for name in folded if name.startswith(f"{word.casefold()}_")]
    nearest = nearest or get_close_matches(word.casefold(), folded, n=1)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    if not names:
        return "There is none to choose from."
    return f"Choose from: {', '.join(names[:40])}{', ...' if len(names) > 40 else '.'}"
