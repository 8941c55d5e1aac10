"""A timeline as CSV files, one a topic."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict

from hil.clock import SECOND
from hil.errors import InputError, RunError
from hil.messages import Biases
from hil.text import csv_text
from hil.timeline.about import Image
from hil.timeline.reader import Entry, Timeline, Topic

Row = dict[str, Any]

# Lists whose items each get a row.
_ITEMS = ("centroids", "plots", "sightings", "tracks")
_AXES = ("east", "north", "up")
_STATE = ("e", "n", "u", "ve", "vn", "vu")
_DEGREES = {
    **{name: f"{name}_deg" for name in ("azimuth", "elevation", "pan", "tilt", "yaw", "pitch", "roll")},
    **{f"boresight_{name}": f"boresight_{name}_deg" for name in ("azimuth", "elevation")},
    **{f"{name}_rate": f"{name}_dps" for name in ("pan", "tilt", "turn")},
}
_RENAMED = {
    "id": "track",
    "range_variance": "range_variance_m2",
    "origin_variance": "origin_variance_m2",
    "range_rate_variance": "range_rate_variance_m2ps2",
    "boresight_variance": "boresight_variance_rad2",
}
_SPREAD = {
    "position_m": tuple(f"{axis}_m" for axis in _AXES),
    "origin_m": tuple(f"origin_{axis}_m" for axis in _AXES),
    "velocity_mps": ("ve_mps", "vn_mps", "vu_mps"),
    "origin_velocity_mps": ("origin_ve_mps", "origin_vn_mps", "origin_vu_mps"),
    "attitude": ("yaw", "pitch", "roll"),
    "boresight": ("boresight_azimuth", "boresight_elevation"),
    "angle_covariance": ("across_variance_rad2", "across_upward_covariance_rad2", "upward_variance_rad2"),
    **{name: tuple(f"{name}_{axis}" for axis in _AXES) for name in ("up", "direction", "rate")},
    # The lower triangle repeats the upper.
    "covariance": tuple(
        "" if j < i else f"p_{a}{b}" if j < 3 else f"p_{a}_{b}"
        for i, a in enumerate(_STATE)
        for j, b in enumerate(_STATE)
    ),
}


def file_stems(names: list[str]) -> list[str]:
    """Names that are safe as files, and distinct even where case is ignored."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w.-]+", "_", name).lstrip(".")[-60:] or "_"
        while stem.lower() in stems:
            stem += f"-{len(stems)}"
        stems[stem.lower()] = stem
    return list(stems.values())


def csv_paths(timeline: Timeline, folder: Path) -> dict[Topic, Path]:
    stems = file_stems([f"{topic.source}.{topic.subject}" for topic in timeline.topics])
    return {topic: folder / f"{stem}.csv" for topic, stem in zip(timeline.topics, stems, strict=True)}


def write_csv(timeline: Timeline, paths: dict[Topic, Path], start: int = 0, end: int = 2**64) -> None:
    """The messages that arrived in a window, a row for each detection or track, and one for a message with none."""
    columns: dict[Topic, dict[str, None]] = {
        topic: dict.fromkeys(("time_s", "arrival_s", "message")) for topic in paths
    }
    shapes: set[tuple[Topic, tuple[str, ...]]] = set()
    # Which columns a topic has depends on what is in it, so it is read twice.
    for entry in timeline.entries(paths.__contains__, start, end):
        for row in _rows(timeline, entry):
            if (shape := (entry.topic, tuple(row))) not in shapes:
                shapes.add(shape)
                columns[entry.topic] = _merged(columns[entry.topic], row)
    try:
        with ExitStack() as stack:
            files = {
                topic: stack.enter_context(path.open("w", encoding="utf-8", errors="replace", newline=""))
                for topic, path in paths.items()
            }
            for topic, file in files.items():
                file.write(",".join(map(csv_text, columns[topic])) + "\n")
            for entry in timeline.entries(paths.__contains__, start, end):
                for row in _rows(timeline, entry):
                    files[entry.topic].write(",".join([_cell(row.get(key)) for key in columns[entry.topic]]) + "\n")
    except OSError as error:
        folder = next(iter(paths.values())).parent
        raise RunError(f"{error.filename or folder}: writing failed: {error.strerror}") from error


def _merged(known: dict[str, None], row: Row) -> dict[str, None]:
    """The columns so far and a row's, with each new one after the one that it follows in the row."""
    names, place = list(known), 0
    for name in row:
        if name not in known:
            names.insert(place, name)
        place = names.index(name) + 1
    return dict.fromkeys(names)


class _Time(int):
    """Nanoseconds, written as seconds with every digit."""


def _cell(value: Any) -> str:
    if type(value) is float:
        return repr(value)
    if isinstance(value, _Time):
        whole, part = divmod(abs(value), SECOND)
        return f"{'-' * (value < 0)}{whole}.{f'{part:09d}'.rstrip('0') or 0}"
    if isinstance(value, bytes):
        return value.hex(" ")
    return "" if value is None else csv_text(value) if isinstance(value, str) else str(value).lower()


def _rows(timeline: Timeline, entry: Entry) -> Iterator[Row]:
    if entry.topic.kind is None:
        yield _foreign_row(timeline, entry)
        return
    message = timeline.decode(entry)
    fields = asdict(message)
    del fields["source"], fields["stamp"], fields["arrival"]
    head: Row = {"time_s": _Time(message.stamp), "arrival_s": _Time(entry.arrival), "message": entry.number}
    if isinstance(message, Biases):
        for sensor, bias in message.estimates.items():
            deviations = _flat(message.deviations[sensor], "sigma_") if sensor in message.deviations else {}
            yield head | {"sensor": sensor} | _flat(bias) | deviations
        return
    if isinstance(message, Image):
        fields["jpeg_bytes"] = len(fields.pop("jpeg"))
    items: Any = next((fields.pop(key) for key in _ITEMS if key in fields), ())
    shared = _flat(fields)
    for columns in list(map(_flat, items)) or [{}]:
        yield head | columns | shared


def _flat(value: Struct | Row, prefix: str = "") -> Row:
    row: Row = {}
    for key, field in (asdict(value) if isinstance(value, Struct) else value).items():
        if field is None and (key in _SPREAD or key == "cue"):
            continue
        if isinstance(field, Struct):
            row |= _flat(field, f"{prefix}{key}_")
            continue
        if isinstance(field, tuple):
            pairs = list(zip(_SPREAD.get(key) or [f"{key}_{i}" for i in range(len(field))], field, strict=False))
        else:
            pairs = [(_RENAMED.get(key, key), field)]
        for name, number in pairs:
            if name in _DEGREES:
                row[prefix + _DEGREES[name]] = None if number is None else math.degrees(number)
            elif name:
                row[prefix + name] = number
    return row


def _foreign_row(timeline: Timeline, entry: Entry) -> Row:
    """A message of a component's own type: a column for each field, with lists and tables left as JSON."""
    try:
        fields = dict(json.loads(entry.data))
        head = {"time_s": _Time(fields.pop("stamp")), "arrival_s": _Time(entry.arrival), "message": entry.number}
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"{timeline.path}: message {entry.number:,}, on {entry.topic}, makes no sense") from error
    return head | {
        key: json.dumps(value) if isinstance(value, list | dict) else value
        for key, value in fields.items()
        if key not in ("source", "arrival")
    }
