"""Turns the text of a table's cells into numbers and times."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from hil.frames import Array

SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
_MISSING = {"", "-", "--", "nan", "na", "n/a", "null", "none", "nat", *SPREADSHEET_ERRORS}
# A number whose mark cannot be a thousands separator: it is not followed by just three digits, or cannot lead a group.
_DECIMAL = r"(?m)(?:\d*{0}(?:\d{{1,2}}|\d{{4,}}|\d+[eE][-+]?\d+)|(?:\d{{4}}|(?<!\d)0|{1}\d{{3}}){0}\d{{3}})\s*$"
_SURELY_DECIMAL = {
    ".": re.compile(_DECIMAL.format(r"\.", ",")),
    ",": re.compile(_DECIMAL.format(",", r"\.")),
}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[., '’]\d{3})+")
_TIME_OF_DAY = re.compile(r"(\d{1,3}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[ Tt_]+(\d\d?)(:.*?)(?: ?(?:UTC|GMT|z))?")
_DATE_MARKS = re.compile(r"\d[:/T-]\d|\d\.\d\d?\.\d")
_DAY_S = 86_400


class CellError(ValueError):
    """The cell at `index` of a column cannot be read."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def _each(cells: Sequence[str], convert: Callable[[str], float]) -> Array:
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        # Spreadsheets mark text with a leading apostrophe or by ="...".
        text = " ".join(cell.split()).lstrip("'=").strip('"')
        try:
            values[index] = math.nan if text.lower() in _MISSING else convert(text)
        except (ValueError, OverflowError) as error:
            raise CellError(index, f"'{text[:40]}' {error}") from error
    return values


class Numbers:
    """Reads one file's numbers. Its decimal mark is `mark` if given, and otherwise what its numbers show."""

    def __init__(self, mark: str | None, delimiter: str) -> None:
        self._mark = mark
        self._told = mark is not None
        self._delimiter = delimiter

    def learn(self, columns: Sequence[Sequence[str]]) -> None:
        """Settle the decimal mark, if these cells show it."""
        if self._mark is None:
            text = "\n".join("\n".join(cells) for cells in columns)
            found = {mark: pattern.search(text) for mark, pattern in _SURELY_DECIMAL.items() if mark in text}
            starts = {mark: match.start() for mark, match in found.items() if match}
            if starts:
                self._mark = min(starts, key=starts.__getitem__)
            elif self._delimiter == ";" and "," in text:
                self._mark = ","

    def read(self, cells: Sequence[str]) -> Array:
        text, commas = "".join(cells), self._mark == ","
        # Python would read 1_2 as twelve.
        if "_" not in text and not (commas and "." in text):
            with suppress(ValueError):
                dotted = (cell.replace(",", ".") for cell in cells) if commas else cells
                return np.fromiter(map(float, dotted), float, len(cells))
        return _each(cells, self.one)

    def one(self, text: str) -> float:
        mark = self._mark or "."
        other = "," if mark == "." else "."
        whole, point, fraction = text.replace("−", "-").partition(mark)
        if _GROUPED.fullmatch(whole):
            if whole.count(other) == 1 and not point and not self._told and (mark == "," or self._mark is None):
                raise ValueError('may hold a decimal mark or a thousands separator; set decimal_mark = "." or ","')
            whole = re.sub(r"[^-+\d]", "", whole)
        elif other in text and _SURELY_DECIMAL[other].search(text) and not point:
            # It can mean one thing only, though the file's other numbers are written the other way.
            whole = whole.replace(other, ".")
        with suppress(ValueError):
            if "_" not in text:
                return float(f"{whole}.{fraction}" if point else whole)
        raise ValueError("is not a number")


def unix_time(text: str, time_format: str | None = None) -> tuple[float, bool]:
    """The Unix time of a date, and whether it named its zone. One that does not is taken as UTC."""
    try:
        moment = datetime.strptime(text, time_format) if time_format else datetime.fromisoformat(text)
    except ValueError:
        if time_format:
            raise ValueError(f"does not match time_format '{time_format}'") from None
        match = _YEAR_FIRST.fullmatch(text)
        try:
            year, month, day, hour, rest = match.groups() if match else [""] * 5
            moment = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}{rest}")
        except ValueError:
            raise ValueError("is neither a number nor an ISO date, such as 2024-03-01T12:00:00Z") from None
    zoned = moment.tzinfo is not None or text.endswith(("UTC", "GMT", "z"))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), zoned


class Times:
    """Reads one file's times: numbers in units of `scale` seconds, dates, or times of day."""

    def __init__(self, numbers: Numbers, scale: float, time_format: str | None) -> None:
        self._numbers = numbers
        self._scale = scale
        self._format = time_format
        self._last_of_day_s = 0.0
        self._days = 0
        self.zoneless = False
        """Whether any date left its time zone unsaid."""

    def are_numbers(self, cells: Sequence[str]) -> bool:
        first = next((cell for cell in cells if any(map(str.isdigit, cell))), "")
        return not self._format and not _DATE_MARKS.search(first)

    def read(self, cells: Sequence[str]) -> Array:
        if self.are_numbers(cells):
            return self._numbers.read(cells) * self._scale
        return _each(cells, self._one)

    def _one(self, text: str) -> float:
        if not self._format and (match := _TIME_OF_DAY.fullmatch(text)):
            time_s = 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", "."))
            # Midnight, passed either way, is nearer than a step of more than half a day.
            self._days += round((self._last_of_day_s - time_s) / _DAY_S) if self._last_of_day_s else 0
            self._last_of_day_s = time_s or 1e-9
            return time_s + self._days * _DAY_S
        try:
            time_s, zoned = unix_time(text, self._format)
        except ValueError as error:
            hint = "" if self._format else '; for another form, set time_format, such as "%d/%m/%Y %H:%M:%S.%f"'
            raise ValueError(f"{error}{hint}") from None
        self.zoneless |= not zoned
        return time_s
