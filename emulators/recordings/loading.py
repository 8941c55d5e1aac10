"""From a `recording` setting to a table in order of time, on the bench clock."""

import math
from pathlib import Path

import numpy as np

from emulators.recordings.formats.delimited import read_csv
from emulators.recordings.formats.gpx import read_gpx
from emulators.recordings.formats.quantities import LATEST_S, Wanted
from emulators.recordings.formats.table import Table
from emulators.recordings.formats.tlog import read_tlog
from emulators.recordings.settings import RecordingSettings
from emulators.recordings.stamps import as_stamps, mend_restarts, put_in_order
from hil.clock import nanoseconds, seconds
from hil.errors import InputError, SettingError

MOST_STAMPS_PER_S = 100_000
MOST_ROWS_PER_STAMP = 10_000
_CSV_ONLY = ("columns", "time_format", "decimal_mark")


def load_table(settings: RecordingSettings, wanted: Wanted, path: Path | None = None) -> Table:
    """The rows of the recording, or of `path`, whose "time" column then holds clock ticks."""
    table = read_table(settings, wanted, path)
    put_in_order(table)
    stamp_rows(table, settings)
    stamps, count = table.columns["time"], len(table)
    if (stamps[MOST_ROWS_PER_STAMP:] == stamps[: max(count - MOST_ROWS_PER_STAMP, 0)]).any():
        raise InputError(f"{table.path}: more than the limit of {MOST_ROWS_PER_STAMP:,} rows share one stamp")
    if np.count_nonzero(stamps[1:] != stamps[:-1]) > 10 + MOST_STAMPS_PER_S * seconds(stamps[-1] - stamps[0]):
        raise InputError(f"{table.path}: more than the limit of {MOST_STAMPS_PER_S:,} stamps a second; check the unit")
    return table


def read_table(settings: RecordingSettings, wanted: Wanted, path: Path | None = None) -> Table:
    """The rows that have a time, in the file's order. The file's name says what it is."""
    path = path or settings.recording
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".gpx", ".tlog"):
        for key in _CSV_ONLY:
            if getattr(settings, key):
                raise SettingError(key, f"applies to CSV files, not to {suffix}")
    if suffix == ".gpx" and "latitude" not in wanted.names:
        raise InputError(f"{path}: a GPX file can drive a target or a platform")
    if suffix == ".gpx":
        table = read_gpx(path, settings)
    else:
        table = (read_tlog if suffix == ".tlog" else read_csv)(path, wanted, settings)
    table.discard(table.lacks("time"), "unusable_rows", "no time")
    require_rows(table)
    if settings.on_restart == "continue":
        mend_restarts(table)
    return table


def stamp_rows(table: Table, settings: RecordingSettings) -> None:
    """Turn the file's times into ticks of the bench clock."""
    times = table.columns["time"]
    for time_s in (times.min(), times.max()):
        if max(abs(time_s), abs(time_s + settings.time_offset_s)) > LATEST_S:
            raise InputError(f"{table.path}: the time {time_s:.13g} s, with time_offset_s, is beyond the bench clock")
    table.columns["time"] = as_stamps(times, offset_of(settings))


def offset_of(settings: RecordingSettings) -> int:
    """`time_offset_s` in ticks, without the float's error at the size of a Unix time."""
    return int(as_stamps(np.array([abs(settings.time_offset_s)]), 0)[0]) * (-1 if settings.time_offset_s < 0 else 1)


def require_rows(table: Table, fewest: int = 1) -> None:
    if len(table) < fewest:
        found = "no rows to play" if fewest == 1 else f"fewer than {fewest} usable rows with different times"
        raise InputError("; ".join([f"{table.path}: has {found}", *table.flaws.warnings()]))


def require_overlap(settings: RecordingSettings, span: tuple[int, int], start: int, end: int) -> None:
    """Refuse a recording that lies wholly outside the run, and say what would bring the two together."""
    # Scenario files give Unix times as floats, which may miss a stamp by a fraction of a microsecond.
    if span[1] >= start - nanoseconds(1e-6) and span[0] < end:
        return
    first_s, last_s = math.floor(seconds(span[0]) * 1000) / 1000, seconds(span[1])
    remedies = [f"start_s = {first_s:.13g}"] * (first_s >= 0)
    remedies.append(
        f"time_offset_s = {round(settings.time_offset_s + seconds(start) - first_s, 6):.16g} on this recording"
    )
    raise SettingError(
        "recording",
        f"{settings.recording} runs from {first_s:.13g} to {last_s:.13g} s, and the run from {seconds(start):.13g} "
        f"to {seconds(end):.13g} s. Set {', or '.join(remedies)}",
    )
