"""A global nearest-neighbour tracker for any mix of radar plots and bearings, on NumPy arrays."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from estimators.filters import layout, polar
from estimators.multi_target import scoring
from estimators.multi_target import table as tb
from estimators.multi_target.kalman import LINE_SIZE, RANGE, UPWARD
from estimators.multi_target.starting import start_alone, start_in_pairs
from estimators.multi_target.surveillance import Sensor, Surveillance
from estimators.multi_target.table import KEY, LABEL, MEAN, NO_LABEL, SENSORS, STATUS
from estimators.tracking.rewind import Rewinder
from hil.clock import nanoseconds
from hil.frames import Array

__all__ = ["Sensor", "Tracker"]

UNASSIGNED = 0
# Bounds on the work that a flood of false bearings can cause.
_MAX_TENTATIVE = 4000
# By default a track coasts until so many misses in a row would have this probability, and for at least this long.
_UNLIKELY_RUN = 1e-4
_LEAST_COAST_S = 2.0


class Doubt(NamedTuple):
    """The variances of a sensor's unknown biases, by which its gates are widened."""

    azimuth: float = 0.0
    elevation: float = 0.0
    range_m: float = 0.0
    position_m: float = 0.0
    clock_s: float = 0.0


_NO_DOUBT = Doubt()


class Estimates(NamedTuple):
    """The confirmed tracks at `time_s`: their numbers, their positions and velocities (n, 6), and covariances."""

    time_s: float
    ids: list[int]
    states: Array
    covariances: Array


class Claims(NamedTuple):
    """The indices of the sightings in a scan that tracks took, and those tracks' keys, for `Tracker.numbers`."""

    sightings: NDArray[np.int64]
    keys: Array


class _Scan(NamedTuple):
    rows: Array
    labels: NDArray[np.int64]
    facts: Array


# A scan's rows, labels, the indices that no confirmed track took, and its facts.
_Leftovers = tuple[Array, NDArray[np.int64], NDArray[np.int64], Array]


class _State(NamedTuple):
    """Everything after one scan. Confirmed tracks come first in the table, and no state is changed once made."""

    time_s: float
    table: Array
    confirmed: int
    leftovers: dict[int, _Leftovers]


class Tracker:
    """Give it scans with `add`, in any order within `rewind_s`, and read the tracks with `estimates`.

    `process_noise` is the density of white acceleration in m²/s³. `height_m` holds every target at that height, as
    sensors without elevation need. Bearings make a track only where those of `min_sites` sensors meet: by default
    three at a held height and two otherwise, the fewest that can tell a target from a ghost.
    """

    def __init__(
        self,
        sensors: Sequence[Sensor],
        *,
        process_noise: float = 1.0,
        height_m: float | None = None,
        max_speed_mps: float = 350.0,
        detection_probability: float = 0.9,
        confirm_hits: int = 3,
        min_sites: int | None = None,
        coast_s: float | None = None,
        rewind_s: float = 1.0,
    ) -> None:
        self.too_late = 0
        self._watch = [Surveillance(sensor) for sensor in sensors]
        self._log_detection = math.log(detection_probability)
        miss = -math.log(max(1 - detection_probability, 0.01))
        height = math.nan if height_m is None else height_m
        self._motion = np.array([process_noise, height, (max_speed_mps / 2) ** 2, miss], dtype=float)
        self._confirm_hits = confirm_hits
        self._min_sites = min_sites or (2 if height_m is None else 3)
        self._coast_s = coast_s
        self._coast_looks = math.ceil(-math.log(_UNLIKELY_RUN) / miss - 1e-9) + 0.5
        self._sensors = np.tile([1.0, 0.0, -math.inf, 0.0], (len(sensors), 1))
        self._block = (SENSORS + len(sensors), 6)
        empty = _State(-math.inf, np.empty((0, *self._block)), 0, {})
        self._history: Rewinder[_State, _Scan] = Rewinder(-(2**63), empty, nanoseconds(rewind_s), self._redo)
        self._trial, self._work = np.empty((MEAN + 1, 6)), np.empty((6, LINE_SIZE))
        self._serial = 0
        self._codes: dict[Hashable, int] = {}
        self._ids: dict[float, int] = {}
        self.started = 0
        """How many tracks have been confirmed. They are numbered from one."""
        self.detected_s = -math.inf
        """The time of the last sighting that a confirmed track took."""

    def add(
        self,
        time_s: float,
        sensor: int,
        rows: Array,
        labels: Sequence[Hashable | None] | None = None,
        doubt: Doubt = _NO_DOUBT,
    ) -> Claims:
        """Take in one scan, and return which tracks, tentative or confirmed, took which of its sightings.

        `rows` has one for each sighting, as `estimators.filters.polar` makes them. Sightings with equal `labels` are
        of one target. A scan that is more than `rewind_s` older than the latest is counted in `too_late` and ignored.
        """
        stamp = nanoseconds(time_s)
        earlier, latest = self._history.before(stamp), self._history.newest[1]
        if earlier is None:
            self.too_late += 1
            return Claims(np.empty(0, dtype=np.int64), np.empty(0))
        scan = self._scan(time_s, sensor, rows, labels, doubt)
        state, claims, taken = self._step(earlier[1], scan)
        self._history.insert(stamp, scan, state)
        self._watch[sensor].count_false(len(rows) - taken)
        if taken:
            self.detected_s = max(self.detected_s, time_s)
        self._number(latest)
        return claims

    def numbers(self, keys: Array) -> NDArray[np.int64]:
        """The number of each track that has been confirmed by now, and `UNASSIGNED` for any other."""
        distinct, places = np.unique(keys, return_inverse=True)
        return np.array([self._ids.get(key, UNASSIGNED) for key in distinct.tolist()], dtype=np.int64)[places]

    def estimates(self, time_s: float | None = None) -> Estimates:
        """The confirmed tracks at the time of the latest scan, or those that coast until a later `time_s`."""
        state = self._history.newest[1]
        if time_s is not None and time_s > state.time_s:
            facts = np.zeros(tb.CLOCK_DOUBT + 1)
            facts[tb.TIME] = time_s
            nothing = _Scan(np.empty((0, layout.MEASUREMENT_SIZE)), np.empty(0, dtype=np.int64), facts)
            state = self._step(state, nothing)[0]
        tracks = state.table[: state.confirmed]
        tracks = tracks[[key in self._ids for key in tracks[:, STATUS, KEY].tolist()]]
        ids = [self._ids[key] for key in tracks[:, STATUS, KEY].tolist()]
        return Estimates(state.time_s, ids, tracks[:, MEAN], tracks[:, :MEAN])

    def _scan(
        self, time_s: float, sensor: int, rows: Array, labels: Sequence[Hashable | None] | None, doubt: Doubt
    ) -> _Scan:
        rows = np.array(rows, dtype=float).reshape(-1, layout.MEASUREMENT_SIZE)
        if doubt is not _NO_DOUBT:
            rows[:, layout.VARIANCES : layout.VARIANCES + 3] += doubt[:3]
            rows[:, layout.ORIGIN_VARIANCE] += doubt.position_m
        codes = np.full(len(rows), NO_LABEL)
        for index, label in enumerate(labels or ()):
            if label is not None:
                codes[index] = self._codes.setdefault(label, len(self._codes))
        watch, known = self._watch[sensor], self._sensors[sensor]
        log_odds = self._log_detection - watch.look(time_s, rows)
        known[scoring.REVISIT] = revisit = watch.revisit_s
        coast = max(self._coast_looks * revisit, _LEAST_COAST_S) if self._coast_s is None else self._coast_s
        known[scoring.COAST] = max(coast, 1.5 * revisit)
        if len(rows):
            known[scoring.HEARD] = max(known[scoring.HEARD], time_s)
            held = not math.isnan(self._motion[tb.HEIGHT] + rows[0, layout.VALUES + UPWARD])
            known[scoring.LOCATES] = held or not math.isnan(rows[0, layout.VALUES + RANGE])
        hold = revisit / 2 if watch.sensor.rotating else 0.0
        facts = time_s, sensor, self._serial, log_odds, hold, max(doubt[:2]), *doubt[2:]
        self._serial += len(rows)
        return _Scan(rows, codes, np.array(facts, dtype=float))

    def _redo(self, state: _State, _: float, scan: _Scan) -> _State:
        return self._step(state, scan)[0]

    def _step(self, state: _State, scan: _Scan) -> tuple[_State, Claims, int]:
        """The state after a scan, the claims on its sightings, and how many of those confirmed tracks took."""
        rows, labels, facts = scan
        table, confirmed, motion, work = state.table.copy(), state.confirmed, self._motion, self._work
        now, sensor = float(facts[tb.TIME]), int(facts[tb.SENSOR])
        locates = self._sensors[sensor, scoring.LOCATES] > 0
        gains = np.zeros((len(table), len(rows)))
        tb.predict_and_gate(table, now - state.time_s, rows, labels, facts, motion, self._trial, work, gains)
        choices = np.full(len(table), -1)
        takers, taken = _assign(gains[:confirmed])
        choices[takers] = taken
        free = np.ones(len(rows), dtype=bool)
        free[taken] = False
        if len(table) > confirmed and len(rows):
            if locates:
                tentative, chosen = _assign(gains[confirmed:] * free)
                choices[confirmed + tentative] = chosen
            else:
                # Which crossings are true is not known yet, so tentative tracks may share a bearing with any track.
                choices[confirmed:] = np.where(gains[confirmed:].any(axis=1), gains[confirmed:].argmax(axis=1), -1)
        scoring.take_in(table, confirmed, choices, gains, free, rows, labels, facts, motion, self._sensors, work)
        takers = (choices >= 0).nonzero()[0]
        claims = Claims(choices[takers], table[takers, STATUS, KEY])
        if locates:
            free[claims.sightings] = False
        verdicts = np.empty(len(table), dtype=np.int64)
        if scoring.judge(table, confirmed, now, self._sensors, self._min_sites, self._confirm_hits, verdicts):
            table, confirmed = self._apply(table, confirmed, verdicts)
        leftovers = state.leftovers
        left = rows, labels, free.nonzero()[0], facts
        if len(left[2]):
            table = self._start(table, confirmed, left, None if locates else leftovers)
            leftovers = leftovers if locates else {**leftovers, sensor: left}
        elif sensor in leftovers:
            leftovers = {other: left for other, left in leftovers.items() if other != sensor}
        return _State(now, table, confirmed, leftovers), claims, len(taken)

    def _apply(self, table: Array, confirmed: int, verdicts: NDArray[np.int64]) -> tuple[Array, int]:
        status = table[:, STATUS]
        promoted = np.flatnonzero(verdicts == scoring.CONFIRM)
        for new in promoted:
            if status[new, LABEL] != NO_LABEL:
                for old in np.flatnonzero(status[:confirmed, LABEL] == status[new, LABEL]):
                    status[new, KEY], verdicts[old] = status[old, KEY], scoring.DROP
        kept = np.flatnonzero(verdicts == scoring.KEEP)
        count = int(np.searchsorted(kept, confirmed))
        return table[np.concatenate((kept[:count], promoted, kept[count:]))], count + len(promoted)

    def _start(self, table: Array, confirmed: int, left: _Leftovers, others: dict[int, _Leftovers] | None) -> Array:
        """Add tentative tracks: one for each sighting left, or for each of its crossings with `others`."""
        room = _MAX_TENTATIVE + confirmed - len(table)
        blocks = [table]
        if others is None:
            born = np.empty((len(left[2]), *self._block))
            blocks.append(born[: min(room, start_alone(*left, self._motion, self._work, born))])
        for sensor, other in (others or {}).items():
            age = left[3][tb.TIME] - other[3][tb.TIME]
            if sensor != left[3][tb.SENSOR] and age <= 1.5 * self._sensors[sensor, scoring.REVISIT]:
                born = np.empty((min(len(left[2]) * len(other[2]), room), *self._block))
                blocks.append(born[: start_in_pairs(other, left, table[confirmed:], self._motion, self._work, born)])
                room -= len(blocks[-1])
        return np.concatenate(blocks)

    def _number(self, before: _State) -> None:
        """Number the new tracks. One that a rewind has confirmed by another sighting keeps the number it had."""
        state = self._history.newest[1]
        tracks, ids = state.table[: state.confirmed], self._ids
        keys = tracks[:, STATUS, KEY].tolist()
        if all(key in ids for key in keys):
            return
        gone = [old for old in before.table[: before.confirmed] if old[STATUS, KEY] not in keys]
        for key, track in zip(keys, tracks, strict=True):
            if key in ids:
                continue
            serials = track[SENSORS:, tb.SERIAL]
            for old in gone:
                if old[STATUS, KEY] in ids and ((old[SENSORS:, tb.SERIAL] == serials) & (serials >= 0)).any():
                    ids[key] = ids.pop(old[STATUS, KEY])
                    break
            else:
                ids[key] = self.started = self.started + 1
        # A rewind may bring back a track that has just been dropped, so some numbers outlive their tracks.
        if len(ids) > 2 * len(keys) + 200:
            held = {*keys, *list(ids)[-100:]}
            self._ids = {key: number for key, number in ids.items() if key in held}


def _assign(gains: Array) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The pairs of track and sighting with the greatest total gain."""
    tracks, sightings = linear_sum_assignment(gains, maximize=True)
    gated = gains[tracks, sightings] > 0
    return tracks[gated], sightings[gated]


def compile_tracker() -> None:
    """Have the kernels compiled, or loaded from the cache, now rather than at the first scan."""
    tracker = Tracker([Sensor(1.0), Sensor(1.0)])
    for sensor in (0, 1):
        tracker.add(0.0, sensor, polar((sensor, 0.0, 0.0), azimuth=0.5 - sensor, sigma_angle=0.01))
    Tracker([Sensor(1.0)]).add(0.0, 0, polar(azimuth=3.0, sigma_angle=0.01, range_m=9.0, sigma_m=1.0))
