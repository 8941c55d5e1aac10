"""Sets each published track beside the true state of the target that it is scored against."""

import math
import struct
from collections.abc import Sequence

import numpy as np

from emulators.motion.paths import State
from emulators.motion.targets import Target
from estimators.base import Estimator
from hil.clock import SECOND
from hil.frames import Array
from hil.messages import Track, Tracks

# One row for each message. `squared_m2` is GOSPA's sum over the matched pairs.
SNAPSHOT = np.dtype(
    [
        ("time_s", "f8"),
        ("age_s", "f8"),
        ("targets", "i2"),
        ("tracks", "i2"),
        ("matched", "i2"),
        ("squared_m2", "f4"),
    ]
)
# An estimate for a time further than this from its arrival is no track of the present.
STALE_S = 30.0
_pack = struct.Struct("30d").pack
_NOWHERE = (math.nan,) * 3, (math.nan,) * 3


class Pairing:
    def __init__(self, estimator: Estimator, targets: Sequence[Target], cutoff_m: float) -> None:
        self._estimator, self._targets, self._cutoff_m = estimator, targets, cutoff_m

    def paired(self, messages: list[Tracks]) -> tuple[np.ndarray, Array]:
        """A SNAPSHOT row for each message, and a row of 30 numbers for each track.

        Those are its state, its target's, the first 15 of its covariance, the time, its id and its target's place.
        """
        return self._at_once(messages) or self._in_turn(messages)

    def _at_once(self, messages: list[Tracks]) -> tuple[np.ndarray, Array] | None:
        """The common case of one track of one recorded target."""
        if len(self._targets) != 1 or self._estimator.many_targets:
            return None
        ages = [m.arrival - m.stamp for m in messages if len(m.tracks) == 1]
        if len(ages) < len(messages) or max(map(abs, ages)) > STALE_S * SECOND:
            return None
        stamps = np.array([m.stamp for m in messages], np.int64)
        if (truth := self._targets[0].states(stamps)) is None:
            return None
        tracks, zeros = [m.tracks[0] for m in messages], (0.0,) * 6
        packed = [_pack(*t.position_m, *t.velocity_mps, *zeros, *t.covariance[:15], 0.0, t.id, 0.0) for t in tracks]
        table, snapshots = _table(packed), np.zeros(len(messages), SNAPSHOT)
        table[:, 6:12] = truth
        table[:, -3] = snapshots["time_s"] = stamps / SECOND
        snapshots["age_s"] = np.divide(ages, SECOND)
        snapshots["targets"] = snapshots["tracks"] = snapshots["matched"] = 1
        return snapshots, table

    def _in_turn(self, messages: list[Tracks]) -> tuple[np.ndarray, Array]:
        snapshots: list[tuple[float, ...]] = []
        numbers: list[bytes] = []
        for message in messages:
            self._pair(message, snapshots, numbers)
        return np.array(snapshots, SNAPSHOT), _table(numbers)

    def _pair(self, message: Tracks, snapshots: list[tuple[float, ...]], numbers: list[bytes]) -> None:
        stamp, tracks = message.stamp, message.tracks
        time_s, age_s = stamp / SECOND, (message.arrival - stamp) / SECOND
        states = {}
        for number, target in enumerate(self._targets if age_s >= -STALE_S else ()):
            if state := target.state(stamp):
                states[number] = state
        if len(tracks) == len(states) == 1 and not self._estimator.many_targets:
            partners, matched, squared_m2 = list(states), 1, 0.0
        else:
            pairs, squared_m2 = self._match(tracks, list(states.values()))
            present = list(states)
            partners, matched = [present[pairs[i]] if i in pairs else -1 for i in range(len(tracks))], len(pairs)
        snapshots.append((time_s, age_s, len(states), len(tracks), matched, squared_m2))
        for index, track in enumerate(tracks):
            position, velocity = states.get(partner := partners[index], _NOWHERE)
            moments = *track.position_m, *track.velocity_mps, *position, *velocity, *track.covariance[:15]
            numbers.append(_pack(*moments, time_s, track.id, partner))

    def _match(self, tracks: Sequence[Track], states: Sequence[State]) -> tuple[dict[int, int], float]:
        """Which state each track is scored against, by the assignment of least squared distance, and that sum."""
        if not tracks or not states:
            return {}, 0.0
        from scipy.optimize import linear_sum_assignment

        offsets = np.array([track.position_m for track in tracks])[:, np.newaxis] - [state[0] for state in states]
        limit = self._cutoff_m**2 if self._estimator.many_targets else 1e30
        squares = np.fmin((offsets[..., : self._estimator.dimensions] ** 2).sum(axis=2), limit)
        rows, columns = linear_sum_assignment(squares)
        near = squares[rows, columns] < limit
        pairs = dict(zip(rows[near].tolist(), columns[near].tolist(), strict=True))
        if not self._estimator.many_targets:
            # With no metric for false tracks, a spare one counts as an error against the nearest target.
            pairs = dict(enumerate(squares.argmin(axis=1).tolist())) | pairs
        return pairs, float(squares[rows, columns][near].sum())


def _table(packed: list[bytes]) -> Array:
    return np.frombuffer(bytearray().join(packed)).reshape(-1, 30)
