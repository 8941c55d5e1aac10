"""Five radars, sixteen targets, and the local trackers between them and the fusion centre."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators import registration
from estimators.filters import Filter, Model
from estimators.motion import Motion
from hil.frames import Array
from scenarios.studies.wandering import wandering

SITES = np.array([[0.0, 0.0], [5000, 0], [-15_000, 15_000], [25_000, 15_000], [5000, 35_000]])
STARTS = np.array([(e, n, 20.0, 20.0) for e in range(-4000, 14_001, 6000) for n in range(9000, 24_001, 5000)])
SIGMA_M, SIGMA_AZIMUTH, PROCESS_NOISE = 10.0, 1e-3, 0.1
OFFSETS = {"azimuth": 1e-3, "range_m": 20.0}
SCALES = {"azimuth_scale": 1e-3, "range_scale": 1e-3}
_START_SPEED_SIGMA_MPS = 20.0


class LocalTracks(NamedTuple):
    """Tracks by scan, run, radar and target. A Kalman filter also gives its gains and its plots' covariances."""

    tracks: Motion
    gains: tuple[Array, Array] | None = None


@dataclass(frozen=True)
class Scene:
    """`truth` is by scan, run and target. Plots are by scan, run, radar and target, and biases by the first three."""

    sites: Array
    truth: Array
    biases: dict[str, Array]
    azimuth: Array
    range_m: Array

    @classmethod
    def draw(
        cls,
        random: np.random.Generator,
        runs: int,
        biases: dict[str, float],
        *,
        radars: int = 5,
        scans: int = 100,
        walk: dict[str, float] | None = None,
    ) -> "Scene":
        """A scan a second. `walk` is the deviation of each bias's step from one scan to the next."""
        truth = np.moveaxis(wandering(random, STARTS, PROCESS_NOISE, scans, runs), 1, 0)
        noise = random.standard_normal((2, scans, runs, radars, len(STARTS)))
        tables = {name: np.full((scans, runs, radars), biases.get(name, 0.0)) for name in OFFSETS | SCALES}
        for name, step in (walk or {}).items():
            tables[name] += step * random.standard_normal((scans, runs, radars)).cumsum(axis=0)
        azimuth, range_m = _polar(truth[:, :, None, :, :2] - SITES[:radars, None])
        turned, longer, fanned, stretched = (table[..., None] for table in tables.values())
        azimuth = (1 + fanned) * azimuth + turned + SIGMA_AZIMUTH * noise[0]
        return cls(SITES[:radars], truth, tables, azimuth, (1 + stretched) * range_m + longer + SIGMA_M * noise[1])

    def _plots(self, scan: int) -> Motion:
        sine, cosine, range_m = np.sin(self.azimuth[scan]), np.cos(self.azimuth[scan]), self.range_m[scan][..., None]
        outward, right = np.stack((sine, cosine), axis=-1), np.stack((cosine, -sine), axis=-1)
        errors = np.stack((SIGMA_M * outward, SIGMA_AZIMUTH * range_m * right), axis=-1)
        return Motion(self.sites[:, None] + range_m * outward, errors @ errors.mT)

    def _first_tracks(self) -> Motion:
        position, noise = self._plots(0)
        covariance = np.tile(_START_SPEED_SIGMA_MPS**2 * np.eye(4), (*position.shape[:-1], 1, 1))
        covariance[..., :2, :2] = noise
        return Motion(np.concatenate((position, 0 * position), axis=-1), covariance)

    def kalman(self, every: int, gains: bool = False) -> LocalTracks:
        """The tracks after every so many scans, from Kalman filters on the converted plots."""
        track, sent = self._first_tracks(), []
        gain, noise = np.zeros((*track.state.shape, 2)), track.covariance[..., :2, :2]
        for scan in range(len(self.truth)):
            if scan:
                predicted, (position, noise) = track.after(1.0, PROCESS_NOISE), self._plots(scan)
                track = predicted.corrected(position, noise)
                gain = predicted.gain(noise) if gains else gain
            if (scan + 1) % every == 0:
                sent.append((*track, gain, noise))
        states, covariances, used, noises = map(np.array, zip(*sent, strict=True))
        return LocalTracks(Motion(states, covariances), (used, noises) if gains else None)

    def imm(self, every: int, models: Sequence[Model]) -> LocalTracks:
        """The same from the bench's IMM, which sends only its blended position and velocity."""
        tracker, first = (
            Filter(models, unscented=False, level=True, sojourn_s=20.0, onset_mps2=1.0),
            self._first_tracks(),
        )
        shape, level = (len(self.truth) // every, *self.azimuth.shape[1:]), np.array([0, 1, 3, 4])
        states, covariances = np.empty((*shape, 6)), np.empty((*shape, 6, 6))
        for run in range(shape[1]):
            rows = self.detections(run).rows.reshape(len(self.truth), *shape[2:], 1, -1)
            for radar, target in np.ndindex(shape[2:]):
                state, covariance = np.zeros(6), 1e-6 * np.eye(6)
                state[level], covariance[np.ix_(level, level)] = (part[run, radar, target] for part in first)
                belief = tracker.start(state, covariance)
                for scan, plot in enumerate(rows[1:, radar, target], start=2):
                    belief = tracker.step(belief, 1.0, plot).belief
                    if scan % every == 0:
                        at = scan // every - 1, run, radar, target
                        states[at], covariances[at], _ = tracker.estimate(belief)
        return LocalTracks(Motion(states[..., level], covariances[..., level[:, None], level]))

    def detections(self, run: int, exact: bool = False) -> registration.Detections:
        """One run's plots or, if `exact`, what they would be without noise or bias."""
        azimuth, range_m = self.azimuth[:, run], self.range_m[:, run]
        if exact:
            azimuth, range_m = _polar(self.truth[:, run, None, :, :2] - self.sites[:, None])
        scan, radar, target = np.indices(azimuth.shape)
        origins = np.pad(self.sites, ((0, 0), (0, 1)))[radar]
        return registration.Detections.of(
            scan, radar, target, origins, azimuth=azimuth, sigma_angle=SIGMA_AZIMUTH, range_m=range_m, sigma_m=SIGMA_M
        )

    def bound(self, names: Sequence[str], scans: slice = slice(None)) -> dict[str, float]:
        """The joint bound from the plots of some scans, as a root mean square over the radars."""
        chosen = np.zeros(self.azimuth[:, 0].shape, dtype=bool)
        chosen[scans] = True
        states = np.broadcast_to(self.truth[:, 0, None], (*chosen.shape, 4))[chosen]
        positions, velocities = (np.pad(part, ((0, 0), (0, 1))) for part in np.hsplit(states, 2))
        seen, motion = self.detections(0, exact=True).select(chosen.ravel()), registration.MotionPrior(PROCESS_NOISE)
        bound = registration.joint_bound(seen, positions, velocities, names, motion=motion)
        return {name: math.sqrt(np.square(bound.deviation(name)).mean()) for name in names}


def _polar(offsets: Array) -> tuple[Array, Array]:
    return np.arctan2(offsets[..., 0], offsets[..., 1]) % math.tau, np.hypot(offsets[..., 0], offsets[..., 1])
