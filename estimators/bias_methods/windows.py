"""The pairwise method as the scans come in: a window at a time, in clutter and without identities."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.bias_methods.bearings import weigh_bearings
from estimators.multi_target.surveillance import Sensor
from estimators.multi_target.tracker import UNASSIGNED, Doubt, Tracker
from estimators.registration.model import Detections
from estimators.registration.parameters import PARAMETERS, Evidence, Solution, prior_sigmas
from hil.frames import Array

# A window is associated afresh when it has shrunk a deviation by this factor.
_SHRINKAGE = 3.0
_DETECTION_PROBABILITY = 0.7
_REWIND_S = 3.0
# Until the biases are known, ghosts may fit others as well. Scans are then held for this many periods, and searched
# from up to this many random guesses, with gates of this share of the prior, until this many lead to the best answer.
_HELD_PERIODS, _GUESSES, _GUESS_WIDTH, _QUORUM = 30, 40, 0.5, 4
_KNOCK = 1.5  # prior deviations
_AS_GOOD = 0.9  # of the bearings that the best answer accounts for
# There is no need for that when this share of the bearings is accounted for, and no point with fewer rows than this.
_EXPLAINED, _FEWEST_ROWS = 0.9, 8


class _Scan(NamedTuple):
    time_s: float
    sensor: int
    azimuths: Array
    labels: Sequence[Hashable | None]


class _Attempt(NamedTuple):
    """One way to sort a window's bearings, and what follows. `explained` is the share of them that found a row."""

    tracker: Tracker
    evidence: Evidence
    solution: Solution
    used: int
    explained: float


class BearingWindows:
    """Give it scans with `add`, and call `update` at the end of each window.

    `sites_m` is (sensors, 2); `sigma` and `period_s` are one number or one a sensor. Earlier windows fade over
    `memory_s`, so with zero each stands alone. Unless every sensor's bearings carry labels, a tracker with gates as
    wide as the biases are uncertain sorts them into targets, and needs `process_noise` (m²/s³) and `max_speed_mps`.
    """

    def __init__(
        self,
        sites_m: ArrayLike,
        sigma: ArrayLike,
        period_s: ArrayLike,
        *,
        prior_sigma: float = PARAMETERS["azimuth"],
        memory_s: float = math.inf,
        process_noise: float = 1.0,
        max_speed_mps: float = 50.0,
    ) -> None:
        self._sites = np.asarray(sites_m, dtype=float)
        count = len(self._sites)
        if self._sites.shape != (count, 2) or count < 3:
            raise ValueError(f"sites_m must hold east and north for three sensors or more, not {self._sites.shape}")
        self._sigma, self._periods_s = (np.broadcast_to(np.asarray(v, dtype=float), count) for v in (sigma, period_s))
        if not (min(*self._sigma, *self._periods_s, prior_sigma) > 0 and memory_s >= 0):
            raise ValueError("sigma, period_s and prior_sigma must be positive, and memory_s not negative")
        self._prior_sigma, self.sigmas = prior_sigma, prior_sigmas(count, {"azimuth": prior_sigma})
        self._memory_s, self._noise, self._max_speed_mps = memory_s, process_noise, max_speed_mps
        self._period_s = float(np.sort(self._periods_s)[2])  # how often three sensors can fill a row
        self._scans: list[_Scan] = []
        self._labelled: dict[int, bool] = {}
        self._tracker = self._new_tracker()
        self._past, self._ended_s = Evidence.none(count), -math.inf
        self.solution = Solution.of(self._past, self.sigmas)
        self.used = 0
        """How many times three sensors or more have seen one target together."""
        self.doubtful = False
        """Whether the search among ghosts was inconclusive, so that other offsets may fit as well."""

    def add(
        self, time_s: float, sensor: int, azimuths: ArrayLike, labels: Sequence[Hashable | None] | None = None
    ) -> None:
        """Take one scan as it was reported. Bearings with equal `labels` are of one target, and None is of none."""
        seen = np.asarray(azimuths, dtype=float).ravel()
        labels = [None] * len(seen) if labels is None else labels
        if not 0 <= sensor < len(self._sites) or len(labels) != len(seen) or not np.isfinite(seen).all():
            raise ValueError("a scan needs one of the sensors, finite azimuths, and a label for each or for none")
        self._scans.append(_Scan(time_s, sensor, seen, labels))
        if len(seen):
            self._labelled[sensor] = self._labelled.get(sensor) or any(label is not None for label in labels)

    def update(self) -> Solution:
        """Close the window. In the solution, an offset that nothing has yet revealed is marked unobservable."""
        scans, self._scans = sorted(self._scans, key=lambda scan: scan[:2]), []
        if not any(len(scan.azimuths) for scan in scans):
            return self.solution
        age_s = max(scans[-1].time_s - self._ended_s, 0.0)
        kept = math.exp(-age_s / self._memory_s) if 0 < self._memory_s < math.inf else float(self._memory_s > 0)
        past = self._past.faded(kept)
        if self.used or all(self._labelled.values()):
            found = self._settle(scans, past, self.solution, self._tracker)
        else:
            found = self._settle(scans, past, self.solution, self._new_tracker())
            if found.explained < _EXPLAINED:
                if scans[-1].time_s - scans[0].time_s < (_HELD_PERIODS - 1.5) * self._period_s:
                    self._scans = scans
                    return self.solution
                found = self._search(scans, found)
                if found.used < _FEWEST_ROWS:
                    return self.solution
        self._tracker = found.tracker
        if found.used:
            self._past, self._ended_s, self.solution = found.evidence, scans[-1].time_s, found.solution
            self.used += found.used
        return self.solution

    def _settle(self, scans: list[_Scan], past: Evidence, guess: Solution, tracker: Tracker) -> _Attempt:
        """Sort and weigh the bearings, and do so again for as long as that narrows the gates much."""
        while True:
            rows = self._simultaneous(scans, self._targets(scans, guess, tracker))
            evidence, used = weigh_bearings(self._sites, rows, self._sigma, self._prior_sigma, past)
            total = past.joined(evidence)
            solution = Solution.of(total, self.sigmas)
            if all(self._labelled.values()) or not (_SHRINKAGE * solution.deviations < guess.deviations).any():
                counts = np.isfinite(rows).sum(axis=1)
                explained = counts[counts >= 3].sum() / sum(len(scan.azimuths) for scan in scans)
                return _Attempt(tracker, total, solution, used, explained)
            guess, tracker = solution, self._new_tracker()

    def _search(self, scans: list[_Scan], best: _Attempt) -> _Attempt:
        """The attempt that accounts for the most bearings, from guesses all over the prior."""
        narrow, attempts = replace(self.solution, deviations=_GUESS_WIDTH * self.sigmas), [best]
        for biases in self._guesses(np.random.default_rng(len(scans))):
            attempts.append(self._settle(scans, self._past, replace(narrow, biases=biases), self._new_tracker()))
            best = max(attempts, key=lambda attempt: attempt.explained)
            reach = 3 * best.solution.deviations
            rivals = (one.solution.biases for one in attempts if one.explained >= _AS_GOOD * best.explained)
            agreeing = sum((abs(other - best.solution.biases) <= reach).all() for other in rivals)
            self.doubtful = bool(agreeing < _QUORUM)
            if not self.doubtful and len(attempts) > 1 + 2 * len(self._sites):
                break
        return best

    def _guesses(self, random: np.random.Generator) -> Iterator[Array]:
        """First each sensor alone is out, either way, as after a knock. Then all are, at random."""
        for alone in np.eye(len(self._sites)):
            for deviations in (_KNOCK, -_KNOCK):
                yield deviations * alone[:, None] * self.sigmas
        for _ in range(_GUESSES):
            yield self.sigmas * random.standard_normal(self.sigmas.shape)

    def _new_tracker(self) -> Tracker:
        return Tracker(
            [Sensor(period_s) for period_s in self._periods_s],
            process_noise=self._noise,
            height_m=0.0,
            max_speed_mps=self._max_speed_mps,
            detection_probability=_DETECTION_PROBABILITY,
            rewind_s=_REWIND_S,
        )

    def _targets(self, scans: list[_Scan], guess: Solution, tracker: Tracker) -> NDArray[np.int64]:
        """The target of each bearing in the scans."""
        if all(self._labelled.values()):
            codes: dict[Hashable, int] = {None: UNASSIGNED}
            return np.array([codes.setdefault(label, len(codes)) for scan in scans for label in scan.labels])
        times, sensors, azimuths = _flat(scans)
        origins = np.pad(self._sites, ((0, 0), (0, 1)))[sensors]
        azimuths = azimuths - guess.estimate("azimuth")[sensors]
        rows = Detections.of(times, sensors, 0, origins, azimuth=azimuths, sigma_angle=self._sigma[sensors]).rows
        keys, first = np.full(len(rows), -1.0), 0
        for time_s, sensor, seen, labels in scans:
            doubt = Doubt(azimuth=float(guess.deviation("azimuth")[sensor]) ** 2)
            claims = tracker.add(time_s, sensor, rows[first : first + len(seen)], labels, doubt)
            # Tentative tracks may share a bearing. It goes to the eldest, which is the likeliest to be confirmed.
            keys[first + claims.sightings[::-1]] = claims.keys[::-1]
            first += len(seen)
        return tracker.numbers(keys)

    def _simultaneous(self, scans: list[_Scan], targets: NDArray[np.int64]) -> Array:
        """A row of bearings for each target and period, each moved to its row's mean time at its own rate of turn."""
        times, sensors, azimuths = (values[targets != UNASSIGNED] for values in _flat(scans))
        targets, count = targets[targets != UNASSIGNED], len(self._sites)
        if not len(targets):
            return np.empty((0, count))
        series = np.unique(targets * count + sensors, return_inverse=True)[1]
        turned, since = np.empty(len(times)), times - _means(series, times)
        order = np.argsort(series, kind="stable")
        turned[order] = np.unwrap(azimuths[order])
        rates = _means(series, since * (turned - _means(series, turned))) / np.maximum(_means(series, since**2), 1e-12)
        # The slack keeps a jittery stamp in its period.
        periods = ((times - scans[0].time_s) / self._period_s + 0.05).astype(np.int64)
        row = np.unique(targets * (periods.max() + 1) + periods, return_inverse=True)[1]
        rows = np.full((row.max() + 1, count), np.nan)
        rows[row, sensors] = azimuths + rates * (_means(row, times) - times)
        return rows


def _flat(scans: list[_Scan]) -> tuple[Array, NDArray[np.int64], Array]:
    counts = [len(scan.azimuths) for scan in scans]
    times, sensors = np.repeat([float(s.time_s) for s in scans], counts), np.repeat([s.sensor for s in scans], counts)
    return times, sensors, np.concatenate([scan.azimuths for scan in scans])


def _means(groups: NDArray[np.int64], values: Array) -> Array:
    """For each value, the mean of its group."""
    return (np.bincount(groups, values) / np.bincount(groups))[groups]
