"""A particle filter for bearings that needs no tuning of its own."""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.localisation.look import Look
from hil.frames import Array

# Shares of the particles that must stay effective: through one stage of an update, and to go without resampling.
_STAGE_SHARE = 0.3
_RESAMPLE_SHARE = 0.5
_MOST_STAGES = 60


class ParticleFilter:
    """`states` has a column a particle, and starts with position.

    A bearing far sharper than the cloud is applied in stages, with a resampling after each, so the cloud never
    collapses onto a few particles. Resampling spreads the copies without changing the cloud's mean or covariance,
    so a still target needs no artificial process noise.
    """

    def __init__(self, mean: Array, covariance: Array, count: int, random: np.random.Generator) -> None:
        self._random = random
        self.states = mean[:, None] + self._noise(_root(covariance), count)
        self.weights = np.full(count, 1 / count)

    def moments(self) -> tuple[Array, Array]:
        mean = self.states @ self.weights
        spread = self.states - mean[:, None]
        return mean, (spread * self.weights) @ spread.T

    def predict(self, transition: Array, noise_root: Array) -> None:
        if len(transition) > 3:
            self.states = transition @ self.states
        if noise_root.size:
            self.states = self.states + self._noise(noise_root, len(self.weights))

    def update(self, look: Look) -> None:
        remaining = 1.0
        doubt = float(self.states[:2, :: len(self.weights) // 32].var(axis=1).sum())
        for _ in range(_MOST_STAGES):
            misfits = look.misfits(self.states[:3], doubt)
            misfits -= misfits.min()
            power = remaining
            while _effective_share(weights := self.weights * np.exp(-power / 2 * misfits)) < _STAGE_SHARE:
                power = min(power / 2, 4 / float(self.weights @ misfits))
            self.weights = weights / weights.sum()
            remaining -= power
            if remaining or _effective_share(weights) < _RESAMPLE_SHARE:
                self._resample()
            if not remaining:
                return

    def sample(self, count: int) -> Array:
        """At most `count` equally likely positions, as rows. It draws no random numbers."""
        return self.states[:3, self._chosen(min(count, len(self.weights)), 0.5)].T

    def _chosen(self, count: int, offset: float) -> NDArray[np.intp]:
        """Systematic resampling: the particles under `count` evenly spaced marks on the summed weights."""
        marks_passed = np.minimum((np.cumsum(self.weights) * count + offset).astype(int), count)
        marks_passed[-1] = count
        return np.repeat(np.arange(len(self.weights)), np.diff(marks_passed, prepend=0))

    def _resample(self) -> None:
        size, count = self.states.shape
        mean, covariance = self.moments()
        # Silverman's kernel width. The copies are first drawn towards the mean by as much as the kernel will add.
        width = (4 / (count * (size + 2))) ** (1 / (size + 4))
        copies = self.states.take(self._chosen(count, self._random.random()), axis=1)
        copies -= copies.mean(axis=1, keepdims=True)
        # A covariance measured on few effective particles runs small, and the loss would compound.
        added = width**2 + (size + 1) * float(self.weights @ self.weights)
        self.states = mean[:, None] + math.sqrt(1 - width**2) * copies + self._noise(_root(added * covariance), count)
        self.weights = np.full(count, 1 / count)

    def _noise(self, root: Array, count: int) -> Array:
        """Draws in opposite pairs, which leave the mean alone and cost half as much."""
        half = root @ self._random.standard_normal((root.shape[1], (count + 1) // 2))
        return np.concatenate([half, -half], axis=1)[:, :count]


def _root(covariance: Array) -> Array:
    """A square root that allows an axis with no variance."""
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 0))


def _effective_share(weights: Array) -> float:
    return float(weights.sum() ** 2 / (len(weights) * (weights @ weights) + 1e-300))
