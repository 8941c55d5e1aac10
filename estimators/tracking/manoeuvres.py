"""Lets a fit at constant velocity start a track on a target that does not keep to one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from msgspec.structs import replace

from estimators.fix import Fix, Unobservable
from estimators.tracking.chains import Seen
from hil.clock import seconds
from hil.frames import Array, wrap

# Deviations by which the heading must change, and within which the speed and the climb must not.
_CLEAR = 3.0


@dataclass(frozen=True)
class Agility:
    """How a target departs from constant velocity: white acceleration, and the deviation of a lasting one.

    `turns` says that the filter has a model that carries a turn rate.
    """

    noise_m2ps3: float = 0.0
    accel_mps2: float = 0.0
    turns: bool = False

    def blurred(self, found: Seen, stamp: int) -> Seen:
        """A detection as it bears on the state at `stamp`. Doubt of the target's path acts as doubt of the site."""
        seen, sighting = found
        lag = abs(seconds(stamp - seen.stamp))
        wander, swerve = self.noise_m2ps3 * lag, (self.accel_mps2 * lag) ** 2
        return (
            replace(seen, origin_variance=seen.origin_variance + (wander / 3 + swerve / 4) * lag**2),
            replace(sighting, range_rate_variance=sighting.range_rate_variance + wander + swerve),
        )


def level_turn(group: list[Seen], fit: Callable[[list[Seen]], Fix]) -> tuple[Array, Array, float] | None:
    """The last state, its covariance and the turn rate, if the two halves of `group` clearly show a level turn.

    A filter that has to find a turn for itself, across slow scans, linearises too far from it and loses the target.
    """
    stamps = sorted({seen.stamp for seen, _ in group})
    middle = stamps[len(stamps) // 2]
    halves = [one for one in group if one[0].stamp <= middle], [one for one in group if one[0].stamp >= middle]
    try:
        early, late = map(fit, halves)
    except Unobservable:
        return None
    # A chord has the heading of its arc at half time.
    early_lag, late_lag = (fmean(seconds(stamps[-1] - seen.stamp) for seen, _ in half) for half in halves)
    (e0, n0, u0), (e1, n1, u1) = early.state[3:], late.state[3:]
    turn, speed = wrap(math.atan2(e1, n1) - math.atan2(e0, n0)), math.hypot(e1, n1)
    doubt = _CLEAR * math.sqrt(np.linalg.eigvalsh((early.covariance + late.covariance)[3:, 3:])[-1])
    if early_lag <= late_lag or not math.hypot(speed - math.hypot(e0, n0), u1 - u0) < doubt < speed * abs(turn):
        return None
    rate = turn / (early_lag - late_lag)
    c, s = math.cos(rate * late_lag), math.sin(rate * late_lag)
    onward = np.eye(6)
    onward[3:5, 3:5] = np.array([[c, s], [-s, c]]) / np.sinc(rate * late_lag / math.pi)
    # The heading now rests on both halves, which doubles its error.
    return onward @ late.state, 4 * onward @ late.covariance @ onward.T, rate
