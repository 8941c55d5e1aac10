"""Finds a table's delimiter and header among its first lines, and which column holds what."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from emulators.recordings.formats.quantities import QUANTITIES, Reading, Wanted, interpret, is_unit, plain, usual_key
from hil.errors import InputError, SettingError, suggest

_DELIMITERS = ",;\t| "
_NUMBER = re.compile(r"\s*[-+]?[.,]?\d[-+\d.,:/eETZ ]*")


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The cells of each row."""
    return csv.reader(map(str.strip, lines) if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True)


@dataclass
class Header:
    """`places` and `scales` are by quantity, and `filters` by the keys of `keep`. The rows begin after `line`."""

    delimiter: str
    line: int
    cells: list[str]
    places: dict[str, int] = field(default_factory=dict)
    scales: dict[str, float] = field(default_factory=dict)
    filters: dict[str, int] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    named: bool = True
    """False when the file has no header, and `cells` is its first row."""
    above_rows: bool = True
    """Whether numbers follow it, which is all that tells a header from a title when columns go by number."""
    rows_above: int = 0
    doubts: list[str] = field(default_factory=list)
    """What does not stop the file from being read, but may be a mistake."""
    bare_time: bool = False
    """Whether nothing gives the unit of time."""

    def heading(self, place: int) -> str:
        return f"column '{self.cells[place].strip()}'" if self.named else f"column {place + 1}"


def find_header(
    path: Path, lines: Sequence[str], wanted: Wanted, columns: Mapping[str, str | int], keep: Iterable[str]
) -> Header:
    """The first line that names all that is needed. If none does, the error is about the one that came nearest."""
    mapped = _mapped(columns, wanted)
    by_number = {type(column) for column in columns.values()} == {int}
    attempts = []
    for header in _candidates(lines):
        _place_columns(header, wanted, mapped, keep)
        if by_number and header.places.keys() == mapped.keys() and not header.above_rows:
            continue
        if not header.problems:
            above = split((line for line in lines[: header.line] if not line.startswith("#")), header.delimiter)
            header.rows_above = sum(
                len(cells) == len(header.cells) > 1 and _count_numbers(cells) > 1 and _is_row(cells) for cells in above
            )
            return header
        attempts.append(header)
    if not attempts:
        raise InputError(f"{path}: is empty, or has no row of numbers")
    nearest = max(
        attempts, key=lambda header: (len(header.places), header.named, header.delimiter != " ", len(header.cells))
    )
    raise InputError(f"{path}, line {nearest.line + (not nearest.named)}: {nearest.problems[0]}")


def _mapped(columns: Mapping[str, str | int], wanted: Wanted) -> dict[str, tuple[float, str | int]]:
    mapped = {}
    for key, column in columns.items():
        reading = interpret(key, wanted)
        if reading is None or reading.scale is None:
            known = key.rpartition("_")[0]
            near = reading or interpret(known, wanted)
            units = [f"{near.quantity}_{unit}".rstrip("_") for unit in QUANTITIES[near.quantity].units] if near else []
            hint = f"Choose from: {', '.join(units)}." if units else suggest(key, map(usual_key, wanted.names))
            raise SettingError(f"columns.{key}", f"is not a quantity that is read here, with its unit. {hint}")
        if reading.quantity in mapped:
            raise SettingError(f"columns.{key}", f"another key already gives the {reading.quantity}")
        mapped[reading.quantity] = reading.scale, column
    return mapped


def _candidates(lines: Sequence[str]) -> Iterator[Header]:
    """Each way to read each line as a header, or as the first row of a table with none. Comments are tried last."""
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip(_DELIMITERS + '\n"')]
    uncommented = [(number, line) for number, line in numbered if not line.startswith("#")]
    for number, line in sorted(numbered, key=lambda entry: entry[1].startswith("#")):
        next_number, next_line = next((entry for entry in uncommented if entry[0] > number), (0, ""))
        for delimiter in [delimiter for delimiter in _DELIMITERS if delimiter in line.strip()] or [","]:
            cells, below = (next(split([text], delimiter), []) for text in (line.lstrip("#%/ "), next_line))
            if _is_row(cells):
                # Of the delimiters that split it, a comma may be the decimal mark instead.
                if not line.startswith("#") and not (delimiter == "," and re.search(r"[;\t|]", line)):
                    yield Header(delimiter, number - 1, cells, named=False)
            elif len(below) == len(cells) and _are_units(below):
                yield Header(delimiter, next_number, list(map(_with_unit, cells, below)))
            else:
                yield Header(
                    delimiter, number, cells, above_rows=len(below) >= len(cells) and _count_numbers(below) > 0
                )


def _with_unit(heading: str, unit: str) -> str:
    return heading if plain(heading).endswith(f"_{plain(unit)}") else f"{heading} {unit}"


def _is_row(cells: Sequence[str]) -> bool:
    return 2 * _count_numbers(cells) >= sum(bool(cell.strip()) for cell in cells)


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _are_units(cells: Sequence[str]) -> bool:
    units = [is_unit(cell) for cell in cells if plain(cell)]
    return not _count_numbers(cells) and 2 * sum(units) > len(units)


def _place_columns(
    header: Header, wanted: Wanted, mapped: Mapping[str, tuple[float, str | int]], keep: Iterable[str]
) -> None:
    for quantity, (scale, column) in mapped.items():
        if (place := _place_of(header, column)) is not None:
            header.places[quantity], header.scales[quantity] = place, scale
            _check_unit(header, quantity)
    for key in keep:
        if (place := _place_of(header, int(key) if key.isdecimal() else key)) is not None:
            header.filters[key] = place
    found: dict[str, list[tuple[Reading, int]]] = {}
    for place, cell in enumerate(header.cells if header.named else ()):
        reading = interpret(cell, wanted)
        if reading and reading.quantity not in mapped and place not in header.places.values():
            found.setdefault(reading.quantity, []).append((reading, place))
    known = found.keys() | mapped.keys()
    group = max(wanted.either, key=lambda group: (len(mapped.keys() & group), len(known & set(group))))
    for quantity in ("time", *group, *wanted.optional):
        if quantity in found:
            _take(header, sorted(found[quantity], key=lambda pair: (pair[0].scale is None, pair[0].rank)))
        elif quantity not in mapped and quantity not in wanted.optional:
            header.problems.append(_absence(header, quantity))
    for quantity in header.places.keys() - {"time", *group, *wanted.optional}:
        del header.places[quantity]


def _check_unit(header: Header, quantity: str) -> None:
    """The key in `columns` wins over a unit in the heading, since headings can be wrong."""
    place, units = header.places[quantity], QUANTITIES[quantity].units
    written = [unit for unit in units if unit and plain(header.cells[place]).endswith(f"_{unit}")]
    if written and units[unit := max(written, key=len)] != header.scales[quantity]:
        header.doubts.append(
            f"{header.heading(place)} says {unit}, but is read in the unit of its key in `columns`; "
            f"{quantity}_{unit} would agree with it"
        )


def _place_of(header: Header, column: str | int) -> int | None:
    if isinstance(column, int):
        if 1 <= column <= len(header.cells):
            return column - 1
        header.problems.append(f"there is no column {column}: the line has {len(header.cells)}")
        return None
    headings = [cell.strip() for cell in header.cells] if header.named else []
    places = [place for place, heading in enumerate(headings) if heading == column.strip()]
    places = places or [place for place, heading in enumerate(headings) if plain(heading) == plain(column)]
    if len(places) == 1:
        return places[0]
    header.problems.append(
        f"two columns are named '{column}'; give the number of the right one, counting from 1"
        if places
        else f"there is no column '{column}'. {suggest(column, (heading[:40] for heading in headings))}"
    )
    return None


def _take(header: Header, matches: Sequence[tuple[Reading, int]]) -> None:
    (reading, place), key = matches[0], usual_key(matches[0][0].quantity)
    header.places[reading.quantity] = place
    if reading.scale is None:
        heading = header.cells[place].strip()
        header.problems.append(
            f"column '{heading}' names no unit; give it, as in columns = {{ {key} = \"{heading}\" }}"
        )
    elif len(matches) > 1 and matches[1][0].rank == reading.rank and matches[1][0].scale == reading.scale:
        header.problems.append(
            f"columns {place + 1} and {matches[1][1] + 1} could both be the {reading.quantity}; "
            f"choose, as in columns = {{ {key} = {place + 1} }}"
        )
    else:
        header.scales[reading.quantity] = reading.scale
        header.bare_time |= plain(header.cells[place]) in ("time", "stamp", "timestamp", "time_stamp", "t")


def _absence(header: Header, quantity: str) -> str:
    key = usual_key(quantity)
    if not header.named:
        return f"there is no header, so give each column's number, as in columns = {{ {key} = 1 }}"
    headings = ", ".join(cell.strip()[:40] for cell in header.cells[:30])
    if not headings.isprintable():
        return "this is not a text table. Recordings are CSV, .gpx, .tlog, a video or a folder of images"
    return f'there is no column {key} among {headings}. Name it, as in columns = {{ {key} = "its heading" }}'
