"""Radars' offsets and scales from positions that they report of the same targets at the same times."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.bias_methods.shared import trust
from estimators.motion import Motion
from estimators.registration.parameters import Evidence, Solution, column, prior_sigmas
from hil.frames import Array

Method = Literal["stacked", "fbea"]

RADAR_BIASES = ("azimuth", "range_m", "azimuth_scale", "range_scale")
_COLUMNS = [column(name) for name in RADAR_BIASES]
_MAX_PASSES = 20
_SETTLED = 0.02  # the chi-square of a step


class Correction(NamedTuple):
    """Positions with the biases taken out. `turn` corrects a small vector there, such as a velocity or an error, and
    `slopes` says how far each of `RADAR_BIASES` displaces the position.
    """

    position: Array
    turn: Array
    slopes: Array

    @classmethod
    def of(cls, reported: Array, sites: Array, biases: Array) -> "Correction":
        """`biases` holds rows of a table of biases, which broadcast with the positions and the sites."""
        offset = reported - sites
        turned, longer, fanned, stretched = np.moveaxis(biases[..., _COLUMNS], -1, 0)
        seen_at, seen_range = np.arctan2(offset[..., 0], offset[..., 1]), np.hypot(offset[..., 0], offset[..., 1])
        azimuth, distance = (seen_at - turned) % math.tau / (1 + fanned), (seen_range - longer) / (1 + stretched)
        (right, outward), (seen_right, seen_outward) = _axes(azimuth), _axes(seen_at)
        by_azimuth, by_range = right * (distance / (1 + fanned))[..., None], outward / (1 + stretched)[..., None]
        per_metre = seen_right / np.maximum(seen_range, 1e-6)[..., None]
        turn = by_azimuth[..., None] * per_metre[..., None, :] + by_range[..., None] * seen_outward[..., None, :]
        slopes = by_azimuth, by_range, by_azimuth * azimuth[..., None], by_range * distance[..., None]
        return cls(sites + distance[..., None] * outward, turn, np.stack(slopes, axis=-1))

    def covariance(self, noise: Array, doubt: Array | None = None) -> Array:
        """The covariance of the position, from that of the report and, if given, that of the biases."""
        own = self.turn @ noise @ self.turn.mT
        return own if doubt is None else own + self.slopes @ doubt @ self.slopes.mT


def _axes(azimuth: Array) -> tuple[Array, Array]:
    sine, cosine = np.sin(azimuth), np.cos(azimuth)
    return np.stack((cosine, -sine), axis=-1), np.stack((sine, cosine), axis=-1)


class RadarBiases:
    """A recursive estimate of the biases of radars at `sites_m`, (radars, 2).

    `prior` maps each of `RADAR_BIASES` that is wanted to its prior deviation. Constant biases make it recursive least
    squares. `walk` maps a bias to the deviation that it gains in one second, and makes it a Kalman filter.

    "stacked" estimates all the biases together from the differences between radars, as EX and EXL do. "fbea" keeps
    one small filter for each radar, which it compares with the corrected and fused positions of all the others.
    Those filters claim too much, so its solution states the covariance that their errors really have.
    """

    def __init__(
        self,
        sites_m: ArrayLike,
        prior: Mapping[str, float],
        method: Method = "stacked",
        walk: Mapping[str, float] | None = None,
    ) -> None:
        self.sites = np.asarray(sites_m, dtype=float)
        if self.sites.ndim != 2 or self.sites.shape[1] != 2 or len(self.sites) < 2:
            raise ValueError(f"sites_m must hold east and north for two radars or more, not {self.sites.shape}")
        if not prior or not set(prior) <= set(RADAR_BIASES) or not set(walk or ()) <= set(prior):
            raise ValueError(f"prior takes some of {', '.join(RADAR_BIASES)}, and walk some of those in prior")
        if method not in ("stacked", "fbea"):
            raise ValueError(f"method must be 'stacked' or 'fbea', not '{method}'")
        self._method = method
        self._sigmas = prior_sigmas(len(self.sites), prior)
        self._solved = self._sigmas > 0
        self._scales = self._sigmas[self._solved]
        self._wanted = self._solved[0, _COLUMNS]
        self._rates = (prior_sigmas(len(self.sites), walk or {})[self._solved] / self._scales) ** 2
        self._joint = self._own = Evidence.none(len(self._scales))
        self._spread = np.eye(len(self._scales))  # the covariance of the separate filters' errors
        self.solution = Solution.of(self._joint, self._sigmas)

    def doubts(self) -> Array:
        """Each radar's covariance of `RADAR_BIASES`, (radars, 4, 4)."""
        count, radars = len(self.sites), np.arange(len(self.sites))
        blocks = np.zeros((count, 4, 4))
        size = len(self._scales) // count
        own = self.solution.covariance.reshape(count, size, count, size)[radars, :, radars]
        blocks[np.ix_(radars, self._wanted, self._wanted)] = own
        return blocks

    def predict(self, dt_s: float) -> None:
        """Let the biases wander. They revert just fast enough never to be vaguer than the prior."""
        if dt_s <= 0 or not self._rates.any():
            return
        kept = np.exp(-self._rates * dt_s / 2)

        def aged(covariance: Array) -> Array:
            return covariance * np.outer(kept, kept) + np.diag(1 - kept**2)

        def faded(evidence: Evidence) -> Evidence:
            mean, covariance = evidence.posterior()
            information = np.linalg.inv(aged(covariance))
            return Evidence(information - np.eye(len(kept)), information @ (kept * mean))

        self._joint, self._own, self._spread = faded(self._joint), faded(self._own), aged(self._spread)
        self.solution = self._solve()

    def update(self, reported: Motion, carried: Motion | None = None) -> Solution:
        """Take positions (targets, radars, 2) with their covariances. A position is NaN where a radar has none.

        `carried` is how far each target moved from its radar's time to a common one, if those differ.
        """
        seen = reported.observable
        shared = seen.sum(axis=1) > 1
        if not shared.any():
            return self.solution
        seen = seen[shared]
        positions = np.where(seen[..., None], reported.state[shared], self.sites + 1.0)
        noise = np.where(seen[..., None, None], reported.covariance[shared], np.eye(2))
        moved, blur = (0.0, 0.0) if carried is None else (np.nan_to_num(part[shared]) for part in carried)
        present, biases = seen[..., None, None], self.solution.biases.copy()
        unknowns, prior = biases[self._solved] / self._scales, np.eye(len(self._scales))
        separate = self._method == "fbea"
        past = self._own if separate else self._joint
        for _ in range(_MAX_PASSES):
            biases[self._solved] = unknowns * self._scales
            correction = Correction.of(positions, self.sites, biases)
            points, covariance = correction.position + moved, correction.covariance(noise) + blur
            slopes = present * correction.slopes[..., self._wanted] * self._sigmas[0, self._solved[0]]
            weights = present * np.linalg.inv(covariance)
            residuals = _residuals(points, weights)[0]
            misfits = np.vecdot(residuals, np.matvec(weights, residuals)).sum(axis=1) / (2 * seen.sum(axis=1) - 2)
            share = trust(misfits)[:, None, None, None]
            joint = _stacked(points, weights * share, slopes, unknowns)
            total = past.joined(_one_by_one(points, weights * share, slopes, unknowns) if separate else joint)
            # Each separate filter's answer depends on the others'. This step goes straight to where they would all
            # come to rest if they took turns.
            stiffness = prior + past.information + joint.information
            step = np.linalg.solve(stiffness, total.pull - (prior + total.information) @ unknowns)
            unknowns = unknowns + step
            if step @ stiffness @ step < _SETTLED:
                break
        self._joint = self._joint.joined(joint)
        if separate:
            held, gain = prior + past.information, np.linalg.inv(stiffness)
            self._own, self._spread = total, gain @ (held @ self._spread @ held + joint.information) @ gain
        self.solution = self._solve()
        return self.solution

    def _solve(self) -> Solution:
        solution = Solution.of(self._joint, self._sigmas)
        if self._method == "stacked":
            return solution
        biases, deviations = np.zeros((2, *self._sigmas.shape))
        biases[self._solved] = self._own.posterior()[0] * self._scales
        deviations[self._solved] = np.sqrt(self._spread.diagonal()) * self._scales
        covariance = self._spread * np.outer(self._scales, self._scales)
        return replace(solution, biases=biases, deviations=deviations, covariance=covariance)


def _residuals(points: Array, weights: Array) -> tuple[Array, Array]:
    """Each point less the weighted mean of its target's points, and the covariance of that mean."""
    spread = np.linalg.inv(weights.sum(axis=1))
    return points - np.matvec(spread, np.matvec(weights, points).sum(axis=1))[:, None], spread


def _stacked(points: Array, weights: Array, slopes: Array, unknowns: Array) -> Evidence:
    """The evidence of all the differences between radars, found by eliminating each target's position."""
    residuals, spread = _residuals(points, weights)
    weighted = weights @ slopes
    coupling = weighted.swapaxes(1, 2).reshape(len(points), 2, -1)
    information = _diagonal((slopes.mT @ weighted).sum(axis=0)) - (coupling.mT @ spread @ coupling).sum(axis=0)
    return Evidence(information, np.matvec(weighted.mT, residuals).sum(axis=0).ravel() + information @ unknowns)


def _one_by_one(points: Array, weights: Array, slopes: Array, unknowns: Array) -> Evidence:
    """The evidence of each radar's difference from the others, which count as free of bias once corrected.

    Fusing the others into a track and undoing that track's gain leaves their weighted mean, which is used directly.
    """
    pulls, total = np.matvec(weights, points), weights.sum(axis=1, keepdims=True)
    differences = points - np.matvec(np.linalg.inv(total - weights), pulls.sum(axis=1, keepdims=True) - pulls)
    weighted = weights @ np.linalg.solve(total, total - weights) @ slopes
    information = _diagonal((slopes.mT @ weighted).sum(axis=0))
    return Evidence(information, np.matvec(weighted.mT, differences).sum(axis=0).ravel() + information @ unknowns)


def _diagonal(blocks: Array) -> Array:
    count, size, _ = blocks.shape
    return (np.eye(count)[:, None, :, None] * blocks[:, :, None, :]).reshape(count * size, count * size)
