"""Reads a CSV file, as loggers and spreadsheets write them, a batch of rows at a time."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, islice
from pathlib import Path
from unicodedata import normalize

import numpy as np

from emulators.recordings.formats.cells import SPREADSHEET_ERRORS, CellError, Numbers, Times
from emulators.recordings.formats.files import Stream
from emulators.recordings.formats.header import find_header, split
from emulators.recordings.formats.quantities import QUANTITIES, Wanted, plain, usual_key
from emulators.recordings.formats.table import Collector, Flaws, Table
from emulators.recordings.settings import RecordingSettings, Status
from hil.errors import InputError
from hil.frames import Array

LONGEST_LINE = 100_000
_HEADER_LINES = 200
_BATCH_ROWS = 2048
# A last line with no line end is compared with at least this many rows, to see whether its last number is whole.
_FEWEST_TO_COMPARE = 4

Row = list[str]


def read_csv(path: Path, wanted: Wanted, settings: RecordingSettings) -> Table:
    return _Reader(path, wanted, settings).read()


def status_key(value: Status) -> str | float:
    """A status as it is compared: 1, "1.0" and " 1" are equal, and so are "OK" and "ok"."""
    text = normalize("NFC", str(value)).strip().casefold()
    try:
        return float(text.replace(",", ".")) if text != "nan" else text
    except ValueError:
        return text


class _Reader:
    def __init__(self, path: Path, wanted: Wanted, settings: RecordingSettings) -> None:
        self._path = path
        self._stream = Stream(path)
        self._tail = ""
        """What follows the last line end."""
        lines = chain.from_iterable(self._whole_lines())
        head = list(islice(lines, _HEADER_LINES))
        self._header = header = find_header(path, [*head, self._tail], wanted, settings.columns, settings.keep)
        self._rows = split(chain(head[header.line :], lines), header.delimiter)
        self._line = header.line
        """The last line taken."""
        if header.line > len(head):
            self._tail = ""
        self._fewest_cells = max([*header.places.values(), *header.filters.values()]) + 1
        self._kept = {header.filters[key]: set(map(status_key, values)) for key, values in settings.keep.items()}
        self._numbers = Numbers(settings.decimal_mark, header.delimiter)
        self._times = Times(self._numbers, header.scales["time"], settings.time_format)
        self._labels: dict[str, int] = {}
        self._recent: list[Row] = []
        self._flaws = Flaws(notes=header.doubts)
        self._flaws.count("unusable_rows", header.rows_above, f"above the header on line {header.line}")
        self._collector = Collector(path, list(header.places))

    def read(self) -> Table:
        try:
            while batch := list(islice(self._rows, _BATCH_ROWS)):
                self._take(batch, self._line_numbers(batch))
        except csv.Error as error:
            raise self._error(self._line + 1, "a quote opened here or below is never closed") from error
        self._take_tail()
        if self._times.zoneless:
            self._flaws.notes.append("its dates name no time zone and are taken as UTC")
        return Table(self._path, self._collector.columns(), self._flaws, list(self._labels), self._header.bare_time)

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}")

    def _whole_lines(self) -> Iterator[io.StringIO]:
        pending, count = "", 0
        for text in self._stream.text():
            text = pending + text
            if len(text.partition("\n")[0]) > LONGEST_LINE:
                raise self._error(count + 1, f"longer than the limit of {LONGEST_LINE:,} characters")
            whole, end, pending = text.rpartition("\n")
            count += text.count("\n")
            yield io.StringIO(whole + end)
        self._tail = pending

    def _line_numbers(self, batch: list[Row]) -> Sequence[int]:
        first = self._line + 1
        self._line = self._header.line + self._rows.line_num  # type: ignore[attr-defined]
        if self._line - first + 1 == len(batch):
            return range(first, self._line + 1)
        numbers = list(accumulate((1 + "".join(row).count("\n") for row in batch[:-1]), initial=first))
        for number, row in zip(numbers, batch, strict=True):
            # A note may run over several lines, but one that holds whole rows has swallowed them.
            if any(cell.partition("\n")[2].count(self._header.delimiter) >= len(row) - 1 > 0 for cell in row):
                raise self._error(number, "a quote opened here is not closed before the next row")
        return numbers

    def _take(self, rows: list[Row], lines: Sequence[int]) -> None:
        header = self._header
        firsts = "".join([row[0][:1] or "#" for row in rows if row])
        regular = set(map(len, rows)) == {len(header.cells)} and not firsts.strip("0123456789-")
        if not regular:
            rows, lines = self._where(rows, lines, list(map(self._holds_data, rows, lines)))
        self._recent = (self._recent + rows[-20:])[-20:]
        for place, kept in self._kept.items():
            verdicts = {cell: status_key(cell) in kept for cell in {row[place] for row in rows}}
            passes = [verdicts[row[place]] for row in rows]
            if not all(passes):
                first = passes.index(False)
                detail = f"the first on line {lines[first]}, with '{rows[first][place].strip()[:40]}'"
                self._flaws.count("filtered_rows", passes.count(False), detail)
                rows, lines = self._where(rows, lines, passes)
        if rows:
            self._collector.extend(self._convert(rows, lines))

    @staticmethod
    def _where(rows: list[Row], lines: Sequence[int], chosen: list[bool]) -> tuple[list[Row], list[int]]:
        places = [place for place, wanted in enumerate(chosen) if wanted]
        return [rows[place] for place in places], [lines[place] for place in places]

    def _holds_data(self, row: Row, line: int) -> bool:
        """False for a blank row, a comment or the header again. A short row is filled out with missing values."""
        header = self._header
        width, time = len(header.cells), header.places["time"]
        if not "".join(row).strip():
            return False
        if row[0].startswith("#") and row[0].lower() not in SPREADSHEET_ERRORS:
            if len(row) == width > 1 and row[time].lstrip("# ")[:1].isdigit():
                self._flaws.count("unusable_rows", 1, f"line {line} is commented out")
            return False
        if len(row) > width and "".join(row[width:]).strip():
            hint = "; decimal commas need semicolons or tabs between values" if header.delimiter == "," else ""
            raise self._error(line, f"has {len(row)} values where the table has {width} columns{hint}")
        row += [""] * (self._fewest_cells - len(row))
        if not (header.named and row[time][:1].isalpha() and plain(row[time]) == plain(header.cells[time])):
            return True
        for place in (*header.places.values(), *header.filters.values()):
            if plain(row[place]) != plain(header.cells[place]):
                cause = f"this header has '{row[place].strip()[:40]}' where the first had {header.heading(place)}"
                raise self._error(line, f"{cause}; split the file here")
        return False

    def _convert(self, rows: list[Row], lines: Sequence[int]) -> dict[str, Array]:
        cells = {name: [row[place] for row in rows] for name, place in self._header.places.items()}
        numeric = cells.keys() - {"label", "" if self._times.are_numbers(cells["time"]) else "time"}
        self._numbers.learn([column for name, column in cells.items() if name in numeric])
        block = {}
        for name, column in cells.items():
            try:
                block[name] = self._values(name, column)
            except CellError as error:
                heading = self._header.heading(self._header.places[name])
                raise self._error(lines[error.index], f"{heading}: {error}") from error
        return block

    def _values(self, name: str, cells: list[str]) -> Array:
        if name == "label":
            labels = (normalize("NFC", cell.strip()) for cell in cells)
            return np.array([self._labels.setdefault(label, len(self._labels)) for label in labels], dtype=float)
        values = self._times.read(cells) if name == "time" else self._numbers.read(cells) * self._header.scales[name]
        if name == "range":
            # Many devices write infinity for no return.
            values[np.isinf(values)] = np.nan
        beyond = np.flatnonzero(np.abs(values) > QUANTITIES[name].largest * (1 + 1e-9))
        if beyond.size:
            key = "time_ms, time_us or time_ns" if name == "time" else usual_key(name)
            cause = f"'{cells[beyond[0]].strip()[:40]}' is out of range; check the unit ({key} in `columns`)"
            raise CellError(int(beyond[0]), f"{cause}, or leave such rows out with `keep`")
        return values

    def _take_tail(self) -> None:
        """The last line may lack its line end because the writer died, or because the editor adds none."""
        line, row = self._line + 1, next(split([self._tail], self._header.delimiter), [])
        if not self._stream.cut and not "".join(row).strip():
            return
        try:
            if not self._stream.cut and not self._looks_cut(row):
                self._take([row], [line])
                return
        except InputError:
            if not self._recent:
                raise
        self._flaws.count("damaged_rows", 1, f"line {line}, the last; if it is whole, end it with a line break")

    def _looks_cut(self, row: Row) -> bool:
        last = len(row) - 1
        if len(row) < self._fewest_cells or self._tail.count('"') % 2:
            return True
        if last not in self._header.places.values() or last == self._header.places.get("label"):
            return False
        earlier = [_shape(other[last]) for other in self._recent if len(other) > last and other[last].strip()]
        return not row[last].strip() or (len(earlier) >= _FEWEST_TO_COMPARE and _shape(row[last]) < min(earlier))


def _shape(cell: str) -> tuple[int, int]:
    """What cutting a number shortens: the digits after its decimal mark, or failing those, all its digits."""
    whole, *fraction = re.split("[.,]", cell.strip().lstrip("-+"))
    return (len(fraction[-1]), 0) if fraction and fraction[-1] else (0, len(whole))
