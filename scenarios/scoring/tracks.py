"""Scores one estimator's tracks against the truth, each at the time it is for."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from emulators.motion.targets import Target
from estimators.base import Estimator
from hil.clock import seconds
from hil.frames import Array
from hil.messages import Tracks
from scenarios.scoring.pairing import SNAPSHOT, STALE_S, Pairing

# One row for each track in each message. `target` is its place in the scenario's targets, or -1 for a false track.
ESTIMATE = np.dtype(
    [
        ("time_s", "f8"),
        ("track", "i4"),
        ("target", "i4"),
        ("position_m", "f4", 3),
        ("error_m", "f4", 3),
        ("sigma_m", "f4", 3),
        ("velocity_error_mps", "f4"),
        ("nees", "f4"),
    ]
)

# Messages are scored in batches, small enough not to make a paced run late.
_BATCH = 128
# An estimator that has said nothing new for this long, and for three scans and usual intervals, holds no track.
_SILENCE_S = 1.0
# A track may fairly outlast its target by this long, and by six scans.
_COASTING_S = 3.0
# Errors are of the estimates published, so they flatter a tracker that held its track for less of the time than this.
WELL_TRACKED = 0.9
# Each such stretch of time counts alike, however many estimates fall in it.
_STRETCH_S = 0.2


class TrackScore:
    """Takes an estimator's messages as they come, and keeps a compact table of their errors."""

    def __init__(self, estimator: Estimator, targets: Sequence[Target], cutoff_m: float) -> None:
        self.estimator = estimator
        self.name = f"scoring {estimator.name}"
        self._targets = targets
        self._cutoff_m = cutoff_m
        self._pairing = Pairing(estimator, targets, cutoff_m)
        self._pending: list[Tracks] = []
        self._estimates = [np.empty(0, ESTIMATE)]
        self._snapshots = [np.empty(0, SNAPSHOT)]
        self._modes: list[Array] = []

    def take(self, message: Tracks) -> None:
        self._pending.append(message)
        if len(self._pending) * max(len(message.tracks), 1) >= _BATCH:
            self._score_pending()

    @property
    def estimates(self) -> np.ndarray:
        """The ESTIMATE rows, in the order published."""
        self._score_pending()
        if len(self._estimates) > 1:
            self._estimates = [np.concatenate(self._estimates)]
        return self._estimates[0]

    @property
    def snapshots(self) -> np.ndarray:
        """The SNAPSHOT rows, in the order published."""
        self._score_pending()
        if len(self._snapshots) > 1:
            self._snapshots = [np.concatenate(self._snapshots)]
        return self._snapshots[0]

    @property
    def modes(self) -> Array:
        """Rows of a time and then each model's probability, for the first track of each message."""
        self._score_pending()
        return np.concatenate([np.empty((0, 1 + len(self.estimator.mode_names))), *self._modes])

    def matched(self, start_s: float, end_s: float) -> np.ndarray:
        """The rows of the tracks that were on a target, for times in a window."""
        rows = self.estimates
        return rows[(rows["target"] >= 0) & (rows["time_s"] >= start_s) & (rows["time_s"] <= end_s)]

    def metrics(self, start_s: float, end_s: float) -> dict[str, float | None]:
        rows = self.matched(start_s, end_s)
        errors, weights = distances(rows), time_weights(rows, start_s)
        shots = self.snapshots[(self.snapshots["time_s"] >= start_s) & (self.snapshots["time_s"] <= end_s)]
        figures: dict[str, float | None] = {
            "position_rmse_m": _mean(errors**2, weights, 0.5),
            "position_median_m": _quantile(errors, weights, 0.5),
            "position_max_m": _quantile(errors, weights, 1.0),
            "velocity_rmse_mps": _mean(rows["velocity_error_mps"].astype(float) ** 2, weights, 0.5),
            "nees": _mean(rows["nees"], weights),
        }
        if self._not_numbers(start_s, end_s):
            figures = dict.fromkeys(figures)
        figures |= {
            "estimates": len(rows),
            "estimate_age_s": _mean(shots["age_s"][shots["tracks"] > 0]),
            "tracked_fraction": self.tracked_fraction(start_s, end_s),
        }
        if self.estimator.many_targets:
            by_target = rows[np.argsort(rows["target"], kind="stable")]
            switched = (np.diff(by_target["target"]) == 0) & (np.diff(by_target["track"]) != 0)
            figures |= {
                "gospa_m": _mean(self.gospa(shots)),
                "identity_switches": int(switched.sum()),
                "false_tracks": _mean(shots["tracks"] - shots["matched"]),
                "missed_targets": _mean(shots["targets"] - shots["matched"]),
            }
        return figures

    def warnings(self, start_s: float, end_s: float) -> Iterator[str]:
        """What the figures do not show."""
        rows, shots = self.matched(start_s, end_s), self.snapshots
        if count := self._not_numbers(start_s, end_s):
            yield f"{count} tracks had a position that is not a number, so its errors have no value"
        elif count := int(np.isnan(rows["nees"]).sum()):
            yield f"{count} tracks had a covariance that is not positive definite, so its NEES has no value"
        if count := int(((abs(shots["age_s"]) > STALE_S) & (shots["tracks"] > 0)).sum()):
            yield f"{count} estimates were over {STALE_S:g} s from their arrival; check the unit of its stamps"
        fraction = self.tracked_fraction(start_s, end_s)
        if fraction and not len(rows):
            yield "published tracks, but none for the scored time; check that its stamps are in nanoseconds"
        if fraction is not None and 0 < fraction < WELL_TRACKED:
            yield f"held a track for {fraction:.0%} of the scored time; its errors cover only that"
        if self._targets and len(shots) and not self.estimator.many_targets:
            standing_s, life_s = self._standing_s(start_s, end_s)
            phantom_s = float(standing_s[(shots["tracks"] > 0) & (shots["targets"] == 0)].sum())
            if phantom_s > _COASTING_S + 2 * life_s:
                yield f"held a track for {phantom_s:.0f} s while no target was there; its errors leave that out"
        if not self.estimator.many_targets and len(rows) and shots["targets"].max() > shots["tracks"].max():
            names = ", ".join(self._targets[number].name for number in np.unique(rows["target"])[:5])
            yield f"has fewer tracks than there are targets, and was scored against the nearest: {names}"

    def _not_numbers(self, start_s: float, end_s: float) -> int:
        """How many tracks had no finite position. They void the errors, which must not pass by leaving them out."""
        rows = self.estimates
        return int(
            (
                (rows["time_s"] >= start_s) & (rows["time_s"] <= end_s) & ~np.isfinite(rows["position_m"]).all(axis=1)
            ).sum()
        )

    def gospa(self, shots: np.ndarray) -> Array:
        """GOSPA with p = 2 and α = 2 (Rahmathullah, García-Fernández and Svensson), for SNAPSHOT rows."""
        unmatched = shots["targets"].astype(float) + shots["tracks"] - 2 * shots["matched"]
        return np.sqrt(shots["squared_m2"] + unmatched * self._cutoff_m**2 / 2)

    def tracked_fraction(self, start_s: float, end_s: float) -> float | None:
        """The part of the time, and of the targets, for which the latest message to have arrived held a track."""
        spans = [(max(seconds(t.span[0]), start_s), min(seconds(t.span[1]), end_s)) for t in self._targets]
        if self.estimator.many_targets:
            wanted_s = sum(max(last - first, 0.0) for first, last in spans)
        else:
            wanted_s = _covered(spans)
        shots = self.snapshots
        if wanted_s <= 0 or not len(shots):
            return 0.0 if wanted_s > 0 else None
        held_s, _ = self._standing_s(start_s, end_s)
        held = shots["matched"] if self.estimator.many_targets else np.minimum(shots["matched"], 1)
        held = held * (abs(shots["age_s"]) <= STALE_S)
        return min(float((held_s * held).sum()) / wanted_s, 1.0)

    def _standing_s(self, start_s: float, end_s: float) -> tuple[Array, float]:
        """For how much of a window each message was the latest and had not lapsed, and how soon one lapses."""
        shots = self.snapshots
        arrivals = np.maximum.accumulate(shots["time_s"] + shots["age_s"])
        # A message for the same time as the one before is no sign of life.
        fresh = np.diff(shots["time_s"], prepend=-math.inf) != 0
        gaps = np.diff(np.unique(arrivals[fresh].round(6)))
        # Reports may come in bursts, once a scan, so the usual gap between messages is not enough to go by.
        specs = (self.estimator.specs.get(sensor) for sensor in self.estimator.settings.inputs)
        scan_s = min((spec.period_s for spec in specs if spec and spec.period_s), default=0.0)
        life_s = max(_SILENCE_S, 3 * scan_s, 3 * float(np.median(gaps)) if gaps.size else 0.0)
        lapses = np.maximum.accumulate(np.where(fresh, arrivals, -math.inf)) + life_s
        until = np.clip(lapses, arrivals, np.append(arrivals[1:], math.inf))
        return np.clip(until, start_s, end_s) - np.clip(arrivals, start_s, end_s), life_s

    def _score_pending(self) -> None:
        if not self._pending:
            return
        messages, self._pending = self._pending, []
        dimensions = self.estimator.dimensions
        snapshots, table = self._pairing.paired(messages)
        self._snapshots.append(snapshots)
        if not len(table):
            return
        rows = np.zeros(len(table), ESTIMATE)
        rows["time_s"], rows["track"], rows["target"] = table[:, -3:].T
        errors = table[:, :6] - table[:, 6:12]
        errors[:, dimensions:3] = errors[:, 3 + dimensions :] = 0.0
        covariances = table[:, _POSITION_COVARIANCE]
        rows["position_m"], rows["error_m"] = table[:, :3], errors[:, :3]
        rows["sigma_m"] = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))
        rows["velocity_error_mps"] = np.linalg.norm(errors[:, 3:], axis=1)
        rows["nees"] = _nees(errors[:, :dimensions], covariances[:, :dimensions, :dimensions])
        self._estimates.append(rows)
        if count := len(self.estimator.mode_names):
            firsts = [(seconds(m.stamp), *m.tracks[0].modes) for m in messages if m.tracks]
            self._modes.append(np.array([row for row in firsts if len(row) == 1 + count]).reshape(-1, 1 + count))


_POSITION_COVARIANCE = 12 + np.array([[0, 1, 2], [6, 7, 8], [12, 13, 14]])


def distances(rows: np.ndarray) -> Array:
    """The length of each ESTIMATE row's error."""
    return np.linalg.norm(rows["error_m"].astype(float), axis=1)


def _nees(errors: Array, covariances: Array) -> Array:
    """For each degree of freedom. A covariance that is not positive definite has none."""
    # Gaussian elimination over all rows at once, which is far quicker than a library call on each small matrix.
    errors, covariances, total = errors.copy(), covariances.copy(), np.zeros(len(errors))
    floor = np.maximum(1e-14 * np.trace(covariances, axis1=1, axis2=2), 1e-100)
    with np.errstate(all="ignore"):
        for axis in range(errors.shape[1]):
            pivot = np.where(covariances[:, axis, axis] > floor, covariances[:, axis, axis], math.nan)
            total += errors[:, axis] ** 2 / pivot
            shares = covariances[:, :, axis] / pivot[:, np.newaxis]
            errors -= shares * errors[:, [axis]]
            covariances -= shares[:, :, np.newaxis] * covariances[:, np.newaxis, axis]
    return np.minimum(total / errors.shape[1], 1e30)


def time_weights(rows: np.ndarray, start_s: float) -> Array:
    """Weights for ESTIMATE rows that keep an outage, in which a tracker says less, from counting for less."""
    stretches = np.floor((rows["time_s"] - start_s) / _STRETCH_S + 1e-6).astype(np.int64)
    _, which, counts = np.unique(stretches * 100_000 + rows["target"], return_inverse=True, return_counts=True)
    return 1 / counts[which]


def _mean(values: np.ndarray, weights: Array | None = None, power: float = 1.0) -> float | None:
    """None if there are no values, or any is not a number."""
    if not len(values) or not np.isfinite(values).all():
        return None
    return float(np.average(values.astype(float), weights=weights)) ** power


def _quantile(values: Array, weights: Array, part: float) -> float | None:
    if _mean(values) is None:
        return None
    return float(np.quantile(values, part, weights=weights, method="inverted_cdf"))


def _covered(spans: list[tuple[float, float]]) -> float:
    """The length of the union of spans."""
    total, reached = 0.0, -math.inf
    for first, last in sorted(spans):
        total += max(last - max(first, reached), 0.0)
        reached = max(reached, last) if last > first else reached
    return total
