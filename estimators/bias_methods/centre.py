"""A fusion centre that is sent radars' local tracks, finds the radars' biases, and fuses the corrected tracks."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from estimators.bias_methods.radars import Correction, RadarBiases
from estimators.bias_methods.shared import observed
from estimators.bias_methods.tracklets import Tracklets, pick, place, recovered_position
from estimators.motion import Motion
from estimators.registration.parameters import Solution
from hil.frames import Array

# The chi-square of a local track's distance from a fused one, beyond which they are of different targets.
_GATE = 25.0
# The variance of a new fused track's position, so that its first tracklets decide it.
_UNPLACED_M2 = 1e8


class _Report(NamedTuple):
    time_s: float
    ids: list[int]
    tracks: Motion


class _Lined(NamedTuple):
    """Tracklets by fused track and radar, how far each is behind the fused tracks, and each target's velocity."""

    ends: Motion
    middles: Motion
    ages_s: Array
    lags_s: Array
    velocity: Motion


def _unknown(*shape: int, size: int = 4) -> Motion:
    return Motion(np.full((*shape, size), np.nan), np.full((*shape, size, size), np.nan))


def _put(table: Motion, where: Any, values: Motion) -> None:
    table.state[where], table.covariance[where] = values


def _rows(ids: Sequence[int], among: Sequence[int]) -> NDArray[np.int64]:
    """Where each id stands `among` others, or −1."""
    index = {number: row for row, number in enumerate(among)}
    return np.array([index.get(number, -1) for number in ids], dtype=np.int64)


class FusionCentre:
    """Give it each radar's tracks with `add`. Biases are updated once all have reported, or one reports again.

    `process_noise` is the density of white acceleration in m²/s³ and must be no less than the local trackers' own.
    With `centred`, biases are found from the middle of each tracklet rather than from its end. With `common_ids`, equal
    ids are one target on every radar; otherwise tracks are matched by position. A fused track ends with its last local
    track, or `coast_s` after its last news.
    """

    def __init__(
        self,
        biases: RadarBiases,
        process_noise: float,
        *,
        centred: bool = True,
        common_ids: bool = False,
        coast_s: float = math.inf,
    ) -> None:
        self.biases = biases
        self._noise, self._centred, self._common_ids, self._coast_s = process_noise, centred, common_ids, coast_s
        self._sent: dict[int, _Report] = {}
        self._waiting: dict[int, Tracklets] = {}
        self._unfused: set[int] = set()
        self._estimated_s = math.inf
        self._members: dict[int, dict[int, int]] = {}  # by radar, the fused track of each local one
        self._fused, self._heard_s = _Report(-math.inf, [], _unknown(0)), np.empty(0)
        self._started = 0
        self.used = 0
        """How many tracklets could be compared with another radar's."""
        self.empty = 0
        """How many tracks gave no tracklet: they had coasted, or had grown vaguer than `process_noise` allows."""
        self.stale = 0
        """How many reports were ignored for being no newer than the last from their radar."""

    def add(
        self, radar: int, time_s: float, ids: Sequence[int], tracks: Motion, gains: tuple[Array, Array] | None = None
    ) -> None:
        """Take all of one radar's tracks: (n, 4) east, north and their rates, with covariances.

        A tracker that reports every scan may also send `gains`: its Kalman gains (n, 4, 2) and its plots' covariances.
        That is the EX method. Otherwise they are rebuilt from tracklets.
        """
        if not 0 <= radar < len(self.biases.sites):
            raise ValueError(f"radar must be from 0 to {len(self.biases.sites) - 1}, not {radar}")
        if len(set(ids)) < len(ids):
            raise ValueError("each of a radar's tracks needs an id of its own")
        if tracks.state.shape != (len(ids), 4) or tracks.covariance.shape != (len(ids), 4, 4):
            raise ValueError(f"{len(ids)} ids need as many states of four numbers, not {tracks.state.shape}")
        last = self._sent.get(radar)
        if last and time_s <= last.time_s:
            self.stale += 1
            return
        if radar in self._waiting:
            self.flush()
        predicted = _unknown(len(ids))
        if last:
            rows = _rows(ids, last.ids)
            earlier = pick(last.tracks, rows[rows >= 0])
            _put(predicted, rows >= 0, earlier.after(time_s - last.time_s, self._noise))
        if gains is not None and predicted.observable.all():
            plots = Motion(recovered_position(tracks, predicted, gains[0]), gains[1])
            tracklets = Tracklets(plots, plots, np.zeros(len(ids)))
        else:
            tracklets = Tracklets.of(tracks, predicted)
        self.empty += int(np.count_nonzero(~tracklets.end.observable))
        self._sent[radar], self._waiting[radar] = _Report(time_s, list(ids), tracks), tracklets
        self._unfused.add(radar)
        if len(self._waiting) == len(self.biases.sites):
            self.flush()

    def flush(self) -> None:
        """Update the biases from the reports that are waiting for other radars'."""
        if not self._waiting:
            return
        lined = self._line_up()
        seen = lined.ends.observable
        counts = seen.sum(axis=1, keepdims=True)
        self.used += int(counts[counts > 1].sum())
        spans_s = lined.ages_s + self._centred * lined.lags_s
        spans_s -= (spans_s * seen).sum(axis=1, keepdims=True) / np.maximum(counts, 1)
        self.biases.predict(self._fused.time_s - self._estimated_s)
        self.biases.update(lined.middles if self._centred else lined.ends, self._travel(lined.velocity, spans_s))
        self._fuse(lined)
        self._waiting, self._estimated_s = {}, self._fused.time_s
        self._prune()

    def _line_up(self) -> _Lined:
        """Bring the fused tracks up to the newest report, and sort the waiting tracklets by fused track."""
        before_s, numbers, tracks = self._fused
        now_s = max(before_s, *(self._sent[radar].time_s for radar in self._waiting))
        self._fused = _Report(now_s, numbers, tracks.after(now_s - before_s, self._noise) if numbers else tracks)
        for radar in sorted(self._unfused):
            self._match(radar)
        shape = len(self._fused.ids), len(self.biases.sites)
        local, ends, middles = _unknown(*shape), _unknown(*shape, size=2), _unknown(*shape, size=2)
        ages_s, lags_s = np.zeros(shape), np.zeros(shape)
        for radar, tracklets in self._waiting.items():
            sent, where = self._sent[radar], (_rows(list(self._members[radar].values()), self._fused.ids), radar)
            for table, values in ((local, sent.tracks), (ends, tracklets.end), (middles, tracklets.middle)):
                _put(table, where, values)
            ages_s[where], lags_s[where] = now_s - sent.time_s, tracklets.lag_s
        return _Lined(ends, middles, ages_s, lags_s, self._velocity(local))

    def solution(self) -> Solution:
        """The biases, from every report so far. Raises `Unobservable` if the geometry hides any."""
        self.flush()
        return observed(self.biases.solution)

    def tracks(self, time_s: float) -> tuple[list[int], Motion]:
        """The fused tracks' numbers, and their states at `time_s`. They do not wait for a radar that is late."""
        if self._unfused:
            self._fuse(self._line_up())
        fused_s, numbers, tracks = self._fused
        if not numbers:
            return [], tracks
        live = np.flatnonzero(self._live(time_s))
        return [numbers[row] for row in live], pick(tracks, live).after(time_s - fused_s, self._noise)

    def _live(self, time_s: float) -> NDArray[np.bool_]:
        return np.isfinite(self._heard_s) & (time_s - self._heard_s <= self._coast_s)

    def _corrected(self, radar: int) -> Motion:
        """A radar's last tracks at the fused tracks' time, as uncertain as its biases make them."""
        time_s, _, (state, covariance) = self._sent[radar]
        biases, doubt = self.biases.solution.biases[radar], self.biases.doubts()[radar]
        correction = Correction.of(state[:, :2], self.biases.sites[radar], biases)
        turn = np.zeros_like(covariance)
        turn[:, :2, :2] = turn[:, 2:, 2:] = correction.turn
        velocity = np.matvec(correction.turn, state[:, 2:])
        covariance = turn @ covariance @ turn.mT
        covariance[:, :2, :2] += correction.slopes @ doubt @ correction.slopes.mT
        covariance[:, 2:, 2:] += doubt[0, 0] * np.vecdot(velocity, velocity)[:, None, None] * np.eye(2)
        tracks = Motion(np.hstack((correction.position, velocity)), covariance)
        return tracks.after(self._fused.time_s - time_s, self._noise)

    def _match(self, radar: int) -> None:
        """Find the fused track for each of a radar's tracks. Those that match none start their own."""
        ids, (now_s, numbers, fused) = self._sent[radar].ids, self._fused
        rows = _rows(ids, numbers) if self._common_ids else self._nearest(radar)
        if (new := np.flatnonzero(rows < 0)).size:
            rows[new] = len(numbers) + np.arange(len(new))
            fresh = range(self._started + 1, self._started + 1 + len(new))
            numbers = numbers + ([ids[k] for k in new] if self._common_ids else list(fresh))
            self._started += len(new)
            born = pick(self._corrected(radar), new)
            tracks = Motion(*(np.concatenate(parts) for parts in zip(fused, born, strict=True)))
            self._fused = _Report(now_s, numbers, tracks)
            self._heard_s = np.append(self._heard_s, np.full(len(new), -math.inf))
        self._members[radar] = {number: numbers[row] for number, row in zip(ids, rows, strict=True)}

    def _nearest(self, radar: int) -> NDArray[np.int64]:
        ids, (_, numbers, fused) = self._sent[radar].ids, self._fused
        own, fused = place(self._corrected(radar)), place(fused)
        gaps = own.state[:, None] - fused.state
        costs = np.vecdot(gaps, np.linalg.solve(own.covariance[:, None] + fused.covariance, gaps[..., None])[..., 0])
        # A track keeps its partners when its radar's bias jumps, but leaves a fused track of its own for any other.
        shared = {number for other, held in self._members.items() if other != radar for number in held.values()}
        previous = _rows([self._members.get(radar, {}).get(number, 0) for number in ids], numbers)
        for k in np.flatnonzero(previous >= 0):
            row = previous[k]
            costs[k, row] = min(costs[k, row] if numbers[row] in shared else math.inf, 0.99 * _GATE)
        takers, taken = linear_sum_assignment(np.minimum(costs, _GATE))
        rows = np.full(len(ids), -1)
        rows[takers] = np.where(costs[takers, taken] < _GATE, taken, -1)
        return rows

    def _velocity(self, local: Motion) -> Motion:
        """Each target's velocity, from all its corrected local tracks."""
        turn = Correction.of(local.state[..., :2], self.biases.sites, self.biases.solution.biases).turn
        weights = np.zeros_like(turn)
        held = local.observable
        weights[held] = np.linalg.inv(local.covariance[held][:, 2:, 2:])
        covariance = np.linalg.inv(weights.sum(axis=1) + 1e-12 * np.eye(2))
        pulls = np.matvec(weights, np.nan_to_num(np.matvec(turn, local.state[..., 2:])))
        velocity = np.matvec(covariance, pulls.sum(axis=1))
        turning = self.biases.solution.deviation("azimuth").max() ** 2 * np.vecdot(velocity, velocity)
        return Motion(velocity, covariance + turning[:, None, None] * np.eye(2))

    def _travel(self, velocity: Motion, dt_s: Array) -> Motion:
        """How far each target goes in each radar's `dt_s`."""
        dt = dt_s[..., None, None]
        blur = dt**2 * velocity.covariance[:, None] + self._noise * np.abs(dt) ** 3 / 3 * np.eye(2)
        return Motion(dt_s[..., None] * velocity.state[:, None], blur)

    def _fuse(self, lined: _Lined) -> None:
        """Sequential fusion: each radar's corrected tracklet updates the fused track in turn."""
        fused, ends, travel = self._fused.tracks, lined.ends, self._travel(lined.velocity, lined.ages_s)
        new = np.isinf(self._heard_s)
        fused.covariance[new, :2, 2:] = fused.covariance[new, 2:, :2] = 0.0
        fused.covariance[new, :2, :2] = _UNPLACED_M2 * np.eye(2)
        correction = Correction.of(ends.state, self.biases.sites, self.biases.solution.biases)
        points = correction.position + travel.state
        noise = correction.covariance(ends.covariance, self.biases.doubts()) + travel.covariance
        for radar in sorted(self._unfused):
            rows = ends.observable[:, radar]
            self._heard_s[rows] = self._fused.time_s
            _put(fused, rows, pick(fused, rows).corrected(points[rows, radar], noise[rows, radar]))
        self._unfused.clear()

    def _prune(self) -> None:
        now_s, numbers, tracks = self._fused
        held = {number for members in self._members.values() for number in members.values()}
        kept = np.flatnonzero(self._live(now_s) & np.isin(numbers, list(held)))
        self._fused, self._heard_s = _Report(now_s, [numbers[k] for k in kept], pick(tracks, kept)), self._heard_s[kept]
