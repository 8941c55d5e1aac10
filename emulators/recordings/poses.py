"""Recorded positions and angles as smooth functions of time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from emulators.motion.paths import SampledPath, State
from emulators.recordings.formats.quantities import Wanted, usual_key
from emulators.recordings.formats.table import Table
from emulators.recordings.loading import load_table, require_rows
from emulators.recordings.settings import RecordingSettings
from emulators.recordings.stamps import merge_repeats, typical_step
from hil.clock import SECOND, seconds
from hil.errors import InputError, SettingError
from hil.frames import Array
from hil.settings import Geodetic, Number, Positive

POSITION = ("east", "north", "up")
VELOCITY = ("ve", "vn", "vu")
ATTITUDE = ("yaw", "pitch", "roll")

_BLOCK_ROWS = 1 << 14
_PIECE_ROWS = 512
# A gap of more than this many usual steps is worth a warning.
_LONG_GAP = 20
# So are more repeated stamps than this fraction.
_COARSE = 0.1


class CourseSettings(RecordingSettings):
    height_offset_m: Number = 0.0
    """Added to the file's heights, such as the geoid's height where they are above sea level."""
    smoothing_s: Positive | None = None
    """Smooth the positions over about this long either way. By default the path goes through every one."""


def load_course(settings: CourseSettings, origin: Geodetic | None, also: Sequence[str] = ()) -> Table:
    """Positions in the world, one for each stamp, with any velocities and any of `also` that the file has."""
    table = load_table(
        settings, Wanted((("east", "north"), ("latitude", "longitude")), ("up", *VELOCITY, *also, "label"))
    )
    columns = table.columns
    if columns.pop("label", None) is not None and len(table.labels) > 1:
        raise InputError(
            f"{table.path}: holds several targets ({', '.join(table.labels[:10])}); "
            f'choose one by its column, as in keep = {{ target = ["{table.labels[0]}"] }}'
        )
    geodetic = "latitude" in columns
    if geodetic:
        no_fix = (columns["latitude"] == 0) & (columns["longitude"] == 0)
        table.discard(no_fix, "unusable_rows", "no fix: latitude and longitude are both 0")
    table.discard(table.lacks("east", "north", "latitude", "longitude"), "unusable_rows", "no position")
    require_rows(table)
    _fill_in(table, origin.height_m if geodetic and origin else 0.0)
    columns["up"] += settings.height_offset_m
    if geodetic:
        _to_world(table, origin)
    settle(table, ATTITUDE)
    if settings.smoothing_s and len(table) > 2:
        _smooth(table, settings.smoothing_s)
    elif table.flaws.counts["repeated_stamps"] > _COARSE * len(table):
        table.flaws.notes.append("stamps this coarse can make the speed jump about; smoothing_s steadies it")
    return table


def settle(table: Table, angles: Sequence[str]) -> None:
    """Leave one row for each stamp, with `angles` free of jumps, and note the longest gap if it is a long one."""
    for name in table.columns.keys() & angles:
        column = table.columns[name]
        for first in range(0, len(column), _BLOCK_ROWS):
            column[first : first + _BLOCK_ROWS + 1] = np.unwrap(column[first : first + _BLOCK_ROWS + 1])
    merge_repeats(table)
    stamps = table.columns["time"]
    if step := typical_step(stamps):
        row = int(np.diff(stamps).argmax())
        if (gap := stamps[row + 1] - stamps[row]) > _LONG_GAP * step:
            table.flaws.notes.append(
                f"its longest gap, {seconds(gap):.4g} s from {seconds(stamps[row]):.13g} s, is bridged by interpolation"
            )


def _fill_in(table: Table, level_m: float) -> None:
    """Interpolate the values that some rows lack, and settle those that all do."""
    columns = table.columns
    for name in [name for name in ("up", *VELOCITY, *ATTITUDE) if name in columns]:
        missing = ~np.isfinite(columns[name])
        if missing.all():
            del columns[name]
        elif missing.any():
            known = np.unwrap(columns[name][~missing]) if name in ATTITUDE else columns[name][~missing]
            columns[name][missing] = np.interp(columns["time"][missing], columns["time"][~missing], known)
            table.flaws.notes.append(f"{usual_key(name)} is interpolated in the {missing.sum():,} rows that lack it")
    if "up" not in columns:
        columns["up"] = np.full(len(table), level_m)
        table.flaws.notes.append("has no heights, so it stays at the origin's, plus height_offset_m")
    if "ve" in columns and "vn" in columns:
        columns.setdefault("vu", np.full(len(table), np.nan))
    else:
        for name in VELOCITY:
            columns.pop(name, None)
    if "yaw" in columns:
        for name in ATTITUDE[1:]:
            columns.setdefault(name, np.zeros(len(table)))


def _to_world(table: Table, origin: Geodetic | None) -> None:
    """Latitude and longitude become east and north. Velocities and attitudes turn from the local level likewise."""
    import pymap3d

    columns = table.columns
    if origin is None:
        latitude, longitude = (math.degrees(columns[name][0]) for name in ("latitude", "longitude"))
        raise SettingError(
            "recording",
            f"{table.path} gives latitude and longitude, so the scenario needs an origin. The recording starts at "
            f"origin = {{ latitude_deg = {latitude:.6f}, longitude_deg = {longitude:.6f}, "
            f"height_m = {columns['up'][0]:.1f} }}",
        )
    home = math.radians(origin.latitude_deg), math.radians(origin.longitude_deg)
    for block in _blocks(table):
        place = block["latitude"], block["longitude"]
        if "ve" in block:
            unknown = np.isnan(block["vu"])
            earth = pymap3d.enu2uvw(block["ve"], block["vn"], np.nan_to_num(block["vu"]), *place, deg=False)
            block["ve"][:], block["vn"][:], climb = pymap3d.uvw2enu(*earth, *home, deg=False)
            block["vu"][:] = np.where(unknown, np.nan, climb)
        if "yaw" in block:
            _level_with(block, home)
        block["longitude"][:], block["latitude"][:], block["up"][:] = pymap3d.geodetic2enu(
            *place, block["up"], *home, origin.height_m, deg=False
        )
    columns["east"], columns["north"] = columns.pop("longitude"), columns.pop("latitude")


def _blocks(table: Table) -> Iterator[dict[str, Array]]:
    for first in range(0, len(table), _BLOCK_ROWS):
        yield {name: column[first : first + _BLOCK_ROWS] for name, column in table.columns.items()}


def _level_with(block: dict[str, Array], home: tuple[float, float]) -> None:
    from scipy.spatial.transform import Rotation

    def north_east_down(latitude: Array | float, longitude: Array | float) -> Rotation:
        return Rotation.from_euler("ZY", np.stack([longitude, -latitude - math.pi / 2], axis=-1))

    body = Rotation.from_euler("ZYX", np.column_stack([block[name] for name in ATTITUDE]))
    turned = north_east_down(*home).inv() * north_east_down(block["latitude"], block["longitude"]) * body
    block["yaw"][:], block["pitch"][:], block["roll"][:] = turned.as_euler("ZYX").T


def _smooth(table: Table, smoothing_s: float) -> None:
    """A cubic smoothing spline by Reinsch's method, weighted so that its reach is the same where rows are sparse."""
    from scipy.linalg import solveh_banded

    steps = np.diff(table.columns["time"]) / SECOND
    # Each row stands for the time around it, though never for more than the smoothing reaches.
    shares = np.minimum(steps, 2 * smoothing_s) / 2
    slack = smoothing_s**4 / (np.append(shares, 0) + np.append(0, shares))
    before, after = 1 / steps[:-1], 1 / steps[1:]
    middle = -before - after
    bands = np.zeros((3, len(middle)))
    bands[0] = (steps[:-1] + steps[1:]) / 3 + before**2 * slack[:-2] + middle**2 * slack[1:-1] + after**2 * slack[2:]
    bands[1, :-1] = steps[1:-1] / 6 + after[:-1] * (middle[:-1] * slack[1:-2] + middle[1:] * slack[2:-1])
    bands[2, :-2] = after[:-2] * before[2:] * slack[2:-2]
    for name in POSITION:
        column = table.columns[name]
        try:
            curvature = solveh_banded(bands, np.diff(np.diff(column) / steps), lower=True)
        except np.linalg.LinAlgError as error:
            raise SettingError("smoothing_s", "spans too many rows to compute; choose a shorter time") from error
        column -= slack * np.diff(np.diff(np.pad(curvature, 1)) / steps, prepend=0, append=0)


class Course:
    """A cubic through a table's positions. It is built a piece at a time, as it is asked for."""

    def __init__(self, table: Table) -> None:
        self._columns = table.columns
        self._stamps = table.columns["time"]
        self.span: tuple[int, int] = self._stamps.item(0), self._stamps.item(-1)
        self._piece = SampledPath()
        self._from, self._to = 0, -1

    def state(self, time: int) -> State:
        """Position and velocity. Outside the recording they are those of its nearer end."""
        if not self._from <= time <= self._to:
            time = min(max(time, self.span[0]), self.span[1])
            if not self._from <= time <= self._to:
                self._build(time)
        return self._piece.state((time - self._from) / SECOND)

    def states(self, times: NDArray[np.int64]) -> Array | None:
        """A row of position and velocity for each time, or None if they do not all lie in one piece."""
        first, last = int(times.min()), int(times.max())
        self.state(last)  # builds the piece that holds it
        return self._piece.states((times - self._from) / SECOND) if self._from <= first <= last <= self._to else None

    def velocities(self, first: int, end: int) -> Array:
        """The velocity at each of these rows: the file's own, or else the slope of its positions."""
        low, high = max(first - 2, 0), min(end + 2, len(self._stamps))
        times_s = (self._stamps[low:high] - self._stamps[low]) / SECOND
        positions = self._rows(POSITION, low, high)
        slopes = np.gradient(positions, times_s, axis=0, edge_order=2 if len(times_s) > 2 else 1)
        if "ve" in self._columns:
            given = self._rows(VELOCITY, low, high)
            slopes = np.where(np.isnan(given), slopes, given)
        # Carried across a gap at full speed, the cubic would swing far wide of both ends.
        steps = np.diff(times_s)
        chords = np.linalg.norm(np.diff(positions, axis=0), axis=1) / steps
        shortest = np.minimum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
        limits = np.where(steps > 3 * shortest, 3 * chords, np.inf)
        limits = np.minimum(np.append(limits, np.inf), np.append(np.inf, limits))
        slopes *= np.minimum(limits / np.maximum(np.linalg.norm(slopes, axis=1), 1e-12), 1.0)[:, None]
        return slopes[first - low : end - low]

    def _rows(self, names: Sequence[str], first: int, end: int) -> Array:
        return np.column_stack([self._columns[name][first:end] for name in names])

    def _build(self, time: int) -> None:
        # Some of the past is kept in, because late reports are scored at their stamps.
        row = int(np.searchsorted(self._stamps, time))
        first, end = max(row - _PIECE_ROWS // 2, 0), min(row + _PIECE_ROWS, len(self._stamps))
        self._from, self._to = self._stamps.item(first), self._stamps.item(end - 1)
        self._piece = SampledPath()
        times_s = (self._stamps[first:end] - self._from) / SECOND
        self._piece.extend(times_s, self._rows(POSITION, first, end), self.velocities(first, end))


def angles_at(table: Table, names: Sequence[str], time: int) -> list[float]:
    """Unwrapped angles, interpolated in a straight line. Outside the recording they are those of its nearer end."""
    stamps = table.columns["time"]
    row = min(max(int(stamps.searchsorted(time, "right")), 1), len(stamps) - 1)
    f = min(max((time - stamps.item(row - 1)) / (stamps.item(row) - stamps.item(row - 1)), 0.0), 1.0)
    return [(1 - f) * table.columns[name].item(row - 1) + f * table.columns[name].item(row) for name in names]
