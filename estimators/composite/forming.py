"""Composite measurements from lines of sight (Osborne, Bar-Shalom and Willett, 2015).

The composite by iterated least squares is `estimators.fix.fit_motion`. Here are the synchronous fix, and the
alternative that interpolates and differences.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.fix import MAX_SPREAD, Fit, Unobservable, fit_motion
from estimators.observations import Bearings
from hil.frames import Array


def synchronous_fit(bearings: Bearings, *, max_spread: float = MAX_SPREAD) -> Fit:
    """The position, with its 3×3 covariance, on lines of sight that are taken to be simultaneous."""
    fit = fit_motion(bearings._replace(time_s=np.zeros_like(bearings.time_s)), speed_sigma_mps=0, max_spread=max_spread)
    return fit._replace(state=fit.state[..., :3], covariance=fit.covariance[..., :3, :3])


def interpolated_fit(
    bearings: Bearings, sensors: ArrayLike, *, at_s: float = 0.0, max_spread: float = MAX_SPREAD
) -> Fit:
    """Position and velocity at `at_s`, by differencing two synchronous fixes on interpolated lines of sight.

    `sensors` names the sensor of each bearing. The fixes are at the first and the last time at which two sensors
    have bearings on both sides. As in the paper their errors are taken as independent, though they share bearings.
    """
    time, names = bearings.time_s, np.asarray(sensors)
    if time.ndim != 1 or names.shape != time.shape:
        raise ValueError("the problems of a batch must share their times, and each bearing needs its sensor")
    series = [own[np.argsort(time[own])] for own in (np.flatnonzero(names == name) for name in np.unique(names))]
    covering = {moment: [own for own in series if time[own[0]] <= moment <= time[own[-1]]] for moment in time.tolist()}
    moments = sorted(moment for moment, found in covering.items() if len(found) > 1)
    if len(moments) < 2:
        raise Unobservable("interpolation needs two sensors whose lines of sight overlap in time")
    first, last = (
        synchronous_fit(_interpolate(bearings, covering[moment], moment), max_spread=max_spread)
        for moment in (moments[0], moments[-1])
    )
    span = moments[-1] - moments[0]
    share = (at_s - moments[0]) / span
    state = np.zeros((*last.state.shape[:-1], 6))
    covariance = np.zeros((*last.state.shape[:-1], 6, 6))
    for fit, weights in ((first, (1 - share, -1 / span)), (last, (share, 1 / span))):
        slopes = np.kron(np.array(weights)[:, None], np.eye(3))
        state += np.matvec(slopes, fit.state)
        covariance += slopes @ fit.covariance @ slopes.T
    flaw = np.where(first.flaw, first.flaw, last.flaw)
    return Fit(state, covariance, first.misfit + last.misfit, first.freedom + last.freedom, flaw)


def _interpolate(bearings: Bearings, series: list[NDArray[np.intp]], moment: float) -> Bearings:
    """One bearing at `moment` from each of `series`, the indices of one sensor's bearings in order of time."""
    time = bearings.time_s
    before = np.array([own[time[own] <= moment][-1] for own in series])
    after = np.array([own[time[own] >= moment][0] for own in series])
    gap = time[after] - time[before]
    share = (moment - time[before]) / np.where(gap, gap, 1.0)

    def blend(values: Array) -> Array:
        return values[..., before, :] * (1 - share[:, None]) + values[..., after, :] * share[:, None]

    ray = _unit(blend(bearings.axes[..., 0, :]))
    earlier, later = bearings.axes[..., before, 1:, :], bearings.axes[..., after, 1:, :]
    across = _unit(earlier[..., 0, :] - ray * np.vecdot(earlier[..., 0, :], ray)[..., None])
    axes = np.stack((ray, across, np.cross(across, ray)), axis=-2)
    # An azimuth alone has an infinite variance, which stays on its own axis.
    alone = np.isinf(bearings.variance)
    finite = np.where(alone, 0.0, bearings.variance)
    carried = np.matvec(np.square(earlier @ later.mT), finite[..., after, :])
    variance = finite[..., before, :] * (1 - share[:, None]) ** 2 + carried * share[:, None] ** 2
    return Bearings(
        np.full(len(series), moment),
        blend(bearings.origin_m),
        axes,
        np.where(alone[..., before, :] | alone[..., after, :], np.inf, variance),
        bearings.pole[..., before, :],
        blend(bearings.origin_variance[..., None])[..., 0],
    )


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
