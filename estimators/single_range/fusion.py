"""The two parallel Kalman filters of Rea (2000), which exchange range predictions, and his track-quality indicator."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.motion import Motion
from estimators.single_range.smoother import Reference, Smoother
from hil.frames import Array

Instrument = Literal["miv", "generated", "pseudolinear"]

# The smoother's covariance costs more than both filters' steps, and changes slowly.
_SMOOTH_EVERY_S = 0.25


@dataclass(frozen=True)
class Quality:
    """A track is poor while its mean bearing residual over the last `frames` exceeds `threshold`.

    With `threshold` None it is five deviations of that mean, which suits any imager.
    """

    threshold: float | None = math.radians(0.135)
    frames: int = 15


class QualityIndicator:
    """One imager's recent residuals, and the verdict on them."""

    def __init__(self, quality: Quality) -> None:
        self._quality = quality
        self._residuals: deque[Array] = deque(maxlen=quality.frames)
        self.poor: NDArray[np.bool_] = np.zeros((), dtype=bool)

    def add(self, ray: Array, position_m: Array, sigma: float) -> None:
        """Compare a measured ray with the estimated position. A position that is NaN counts as no residual."""
        residual = ray - position_m / np.sqrt(np.vecdot(position_m, position_m))[..., None]
        self._residuals.append(np.where(np.isnan(residual), 0.0, residual))
        mean = sum(self._residuals) / self._quality.frames
        threshold = self._quality.threshold or 5 * sigma / math.sqrt(self._quality.frames)
        self.poor = np.asarray(np.vecdot(mean, mean) > threshold**2)


class RangeRequests:
    """Holds the laser to one shot in `interval_s`."""

    def __init__(self, interval_s: float = 2.0) -> None:
        self._interval_s = interval_s
        self._next_s = np.array(-math.inf)

    def grant(self, time_s: float, wanted: ArrayLike) -> NDArray[np.bool_]:
        """Where a range that is `wanted` may be taken now."""
        granted = np.logical_and(wanted, time_s >= self._next_s)
        self._next_s = np.where(granted, time_s + self._interval_s, self._next_s)
        return np.asarray(granted)


class _Channel:
    """What belongs to one imager. `motion` is its Kalman filter's, at `time_s`, and is NaN until that starts."""

    def __init__(self, quality: Quality) -> None:
        self.smoother = Smoother()
        self.indicator = QualityIndicator(quality)
        self.first_ray: Array | None = None
        self.ray: Array | None = None
        self.motion: Motion | None = None
        self.time_s = -math.inf


class ParallelFilters:
    """A smoother and a Kalman filter for each of two imagers at one fixed site.

    Each filter takes its own imager's bearing, at the range that the other's smoother predicts. That range has noise
    of `whitening` times itself added. The imagers need not be synchronous: an instrument is the other's latest ray.
    While the track is poor, each state's variance grows by `manoeuvre_noise` a second; otherwise by nothing.
    """

    def __init__(
        self,
        random: np.random.Generator,
        *,
        instrument: Instrument = "miv",
        whitening: float = 0.01,
        quality: Quality = Quality(),
        manoeuvre_noise: float = 3.0,
    ) -> None:
        self._random = random
        self._instrument = instrument
        self._whitening = whitening
        self._manoeuvre_noise = manoeuvre_noise
        self._channels = (_Channel(quality), _Channel(quality))
        self._smoothed: tuple[float, Motion] | None = None
        self.reference: Reference | None = None

    @property
    def poor(self) -> NDArray[np.bool_]:
        """Whether either imager's residuals call for another range."""
        return self._channels[0].indicator.poor | self._channels[1].indicator.poor

    def add_bearing(self, imager: int, time_s: float, ray: Array, sigma: float) -> None:
        """Take in a ray from imager 0 or 1."""
        own, other = self._channels[imager], self._channels[1 - imager]
        own.ray = ray
        if own.first_ray is None:
            own.first_ray = ray
        if self._instrument == "miv":
            instrument = other.ray
        elif self._instrument == "generated":
            instrument = own.smoother.generate(time_s, ray, own.first_ray)
        else:
            instrument = ray
        if instrument is not None:
            own.smoother.add(time_s, ray, instrument, sigma)
        if self.reference is None or time_s < own.time_s:
            return
        if own.motion is not None:
            own.motion = self._updated(own, other, self.reference, time_s, ray, sigma)
            own.indicator.add(ray, own.motion.state[..., : ray.shape[-1]], sigma)
        if own.motion is None or not own.motion.observable.all():
            fresh = own.smoother.smooth(self.reference).after(time_s - self.reference.time_s)
            own.motion = fresh if own.motion is None else _choose(own.motion.observable, own.motion, fresh)
        own.time_s = time_s

    def add_position(self, reference: Reference, where: ArrayLike = True) -> None:
        """Take in a ranged position. In a batch, `where` says which problems have one; the first is for all."""
        old, new = self.reference or reference, np.asarray(where)
        self.reference = Reference(
            np.where(new, reference.time_s, old.time_s),
            np.where(new[..., None], reference.position_m, old.position_m),
            np.where(new[..., None, None], reference.covariance, old.covariance),
        )
        self._smoothed = None
        for channel in self._channels:
            if channel.motion is not None:
                then = channel.motion.after(reference.time_s - channel.time_s)
                taken = then.corrected(reference.position_m, reference.covariance)
                channel.motion = _choose(new, taken.after(channel.time_s - reference.time_s), channel.motion)

    def estimate(self, time_s: float) -> Motion | None:
        """The mean of the two filters at `time_s`, or None before both have had a range.

        The filters take their range predictions as independent, which they are not, so the covariance includes the
        smoother's, and their distance from the smoother's estimate.
        """
        first, second = self._channels
        if self.reference is None or first.motion is None or second.motion is None:
            return None
        a, b = first.motion.after(time_s - first.time_s), second.motion.after(time_s - second.time_s)
        if self._smoothed is None or abs(time_s - self._smoothed[0]) >= _SMOOTH_EVERY_S:
            self._smoothed = time_s, first.smoother.smooth(self.reference)
        smoothed = self._smoothed[1].after(time_s - self.reference.time_s)
        state = np.where(smoothed.observable[..., None], (a.state + b.state) / 2, np.nan)
        apart = state - smoothed.state
        shared = smoothed.covariance + apart[..., None] * apart[..., None, :]
        return Motion(state, (a.covariance + b.covariance) / 2 + shared)

    def _updated(
        self, own: _Channel, other: _Channel, reference: Reference, time_s: float, ray: Array, sigma: float
    ) -> Motion:
        assert own.motion is not None
        size = ray.shape[-1]
        state, covariance = own.motion.after(time_s - own.time_s)
        growth = own.indicator.poor * self._manoeuvre_noise * (time_s - own.time_s)
        covariance = covariance + growth[..., None, None] * np.eye(2 * size)
        if other.motion is None:
            return Motion(state, covariance)
        # The other filter's position is fed back as its smoother's reference, which eases the laser's pointing error.
        velocity = np.matvec(other.smoother.gain(other.time_s), other.motion.state[..., :size])
        predicted = reference.position_m + np.asarray(time_s - reference.time_s)[..., None] * velocity
        distance = np.sqrt(np.vecdot(predicted, predicted))
        whitened = distance * (1 + self._whitening * self._random.standard_normal(distance.shape))
        noise = Reference.ranged(time_s, ray, distance, self._whitening * distance, sigma).covariance
        ahead = Motion(state, covariance)
        return _choose(other.motion.observable, ahead.corrected(whitened[..., None] * ray, noise), ahead)


def _choose(which: NDArray[np.bool_], chosen: Motion, otherwise: Motion) -> Motion:
    return Motion(
        np.where(which[..., None], chosen.state, otherwise.state),
        np.where(which[..., None, None], chosen.covariance, otherwise.covariance),
    )
