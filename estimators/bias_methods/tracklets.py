"""What a local track has learnt since it was last sent, as a measurement with independent errors.

Tracks are level: east, north and their rates. Leading axes count tracks. `predicted` is always the track as it was
last sent, carried forward to the time of the new one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.motion import Motion
from hil.frames import Array

# A track has learnt nothing in a direction where less than this share of its information is new.
_LEAST_NEWS = 0.01


def inverse_kalman_tracklet(track: Motion, predicted: Motion) -> Motion:
    """The measurement of position and velocity that would turn `predicted` into `track`. It takes two scans or more."""
    stretch = np.linalg.solve(predicted.covariance - track.covariance, predicted.covariance).mT
    covariance = stretch @ track.covariance
    return Motion(predicted.state + np.matvec(stretch, track.state - predicted.state), (covariance + covariance.mT) / 2)


def decorrelated_tracklet(track: Motion, predicted: Motion) -> Motion:
    """The measurement of position whose information the track has gained. After one scan it is that scan's plot."""
    before = np.linalg.inv(predicted.covariance)
    covariance = np.linalg.inv((np.linalg.inv(track.covariance) - before)[..., :2, :2])
    pull = np.matvec(before, track.state - predicted.state)[..., :2]
    return Motion(track.state[..., :2] + np.matvec(covariance, pull), covariance)


def recovered_position(track: Motion, predicted: Motion, gain: Array) -> Array:
    """The position that, taken in with `gain`, comes nearest to turning `predicted` into `track`."""
    moved = gain.mT @ (track.state - predicted.state)[..., None]
    return predicted.state[..., :2] + np.linalg.solve(gain.mT @ gain, moved)[..., 0]


class Tracklets(NamedTuple):
    """Each track's news as a position at its own time, and again `lag_s` earlier, where it is most precise.

    The positions are NaN for a track without news.
    """

    end: Motion
    middle: Motion
    lag_s: Array

    @classmethod
    def of(cls, track: Motion, predicted: Motion) -> "Tracklets":
        """Each of a row of tracks in the form that its news allows. One whose `predicted` is NaN is all news."""
        old = predicted.observable
        news = np.linalg.inv(track.covariance)
        scale = np.linalg.cholesky(news)
        news[old] -= np.linalg.inv(predicted.covariance[old])
        # The factor is triangular, so the top left corner of the shares concerns position alone.
        shares = np.linalg.solve(scale, np.linalg.solve(scale, news).mT)
        whole = np.linalg.eigvalsh(shares)[:, 0] > _LEAST_NEWS
        placed = ~whole & (np.linalg.eigvalsh(shares[:, :2, :2])[:, 0] > _LEAST_NEWS)

        state, covariance = track.state.copy(), track.covariance.copy()
        if (which := whole & old).any():
            state[which], covariance[which] = inverse_kalman_tracklet(pick(track, which), pick(predicted, which))
        if placed.any():
            state[placed, :2], covariance[placed, :2, :2] = decorrelated_tracklet(
                pick(track, placed), pick(predicted, placed)
            )
        state[~(whole | placed)] = np.nan
        lag_s = whole * np.linalg.trace(covariance[:, :2, 2:]) / np.linalg.trace(covariance[:, 2:, 2:])
        middle = place(Motion(state, covariance).after(-lag_s))

        end = place(Motion(state, covariance))
        if (which := old & (whole | placed)).any():
            gain = pick(predicted, which).gain(end.covariance[which])
            end.state[which] = recovered_position(pick(track, which), pick(predicted, which), gain)
        return cls(end, middle, lag_s)


def pick(motion: Motion, which: ArrayLike) -> Motion:
    """Some of a row of tracks."""
    return Motion(motion.state[np.asarray(which)], motion.covariance[np.asarray(which)])


def place(motion: Motion) -> Motion:
    """The position alone."""
    return Motion(motion.state[..., :2], motion.covariance[..., :2, :2])
