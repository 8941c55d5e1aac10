"""Level tracks, of east, north and their rates, to and from messages."""

from collections.abc import Sequence

import numpy as np

from estimators.base import make_track
from estimators.motion import Motion
from hil.messages import Track

_LEVEL = np.array([0, 1, 3, 4])
_HELD_VARIANCE = 1e-6


def level_motion(tracks: Sequence[Track]) -> Motion:
    states = np.reshape([(*track.position_m, *track.velocity_mps) for track in tracks], (-1, 6))
    covariances = np.reshape([track.covariance for track in tracks], (-1, 6, 6))
    return Motion(states[:, _LEVEL], covariances[:, _LEVEL[:, None], _LEVEL])


def is_sound(track: Track) -> bool:
    """Whether a track, which may come from a user's tracker, is finite and has a positive definite covariance."""
    state, covariance = level_motion([track])
    return bool(np.isfinite(state.sum() + covariance.sum()) and np.linalg.eigvalsh(covariance).min() > 0)


def level_tracks(numbers: Sequence[int], motion: Motion, height_m: float = 0.0) -> list[Track]:
    states, covariances = np.zeros((len(numbers), 6)), np.tile(_HELD_VARIANCE * np.eye(6), (len(numbers), 1, 1))
    states[:, 2] = height_m
    states[:, _LEVEL], covariances[:, _LEVEL[:, None], _LEVEL] = motion
    return list(map(make_track, numbers, states, covariances))
