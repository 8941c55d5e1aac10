"""Sends a scene's local tracks to a fusion centre, and keeps the errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.bias_methods import FusionCentre, RadarBiases
from estimators.bias_methods.radars import Method
from estimators.motion import Motion
from hil.frames import Array
from scenarios.studies.errors import rms
from scenarios.studies.radar_biases.scene import OFFSETS, PROCESS_NOISE, LocalTracks, Scene


class Outcome(NamedTuple):
    """Errors after each report: of each bias, by run, report and radar, and of the fused tracks' positions."""

    scans: NDArray[np.int64]
    errors: dict[str, Array]
    deviations: dict[str, Array]
    fused_m: Array

    def rmse(self, name: str) -> Array:
        """By report, over runs and radars."""
        return np.sqrt(np.square(self.errors[name]).mean(axis=(0, 2)))

    def stated(self, name: str) -> float:
        """The deviation that the estimator claims at the end."""
        return rms(self.deviations[name][:, -1, :, None])

    def nees(self) -> float:
        """The mean of the last squared errors over their variances."""
        return (
            rms(np.array([self.errors[name] / self.deviations[name] for name in self.errors])[:, :, -1, :, None]) ** 2
        )


@dataclass(frozen=True)
class Centre:
    """One way to set up the fusion centre. As in the thesis, the prior deviations are the sizes of the biases."""

    method: Method
    centred: bool = False
    process_noise: float = PROCESS_NOISE
    prior: dict[str, float] | None = None
    walk: dict[str, float] | None = None

    def outcome(
        self, scene: Scene, local: LocalTracks, runs: int | None = None, lost: NDArray[np.bool_] | None = None
    ) -> Outcome:
        """Over the scene's first `runs`. `lost` marks, by report, run and radar, what never arrives."""
        (states, covariances), prior = local.tracks, self.prior or OFFSETS
        reports, available, radars, targets, _ = states.shape
        runs, scans = runs or available, (1 + np.arange(reports)) * (len(scene.truth) // reports)
        errors, deviations = ({name: np.empty((runs, reports, radars)) for name in prior} for _ in range(2))
        fused_m = np.full((runs, reports, targets, 2), np.nan)
        for run in range(runs):
            biases = RadarBiases(scene.sites, prior, self.method, self.walk)
            centre = FusionCentre(biases, self.process_noise, centred=self.centred, common_ids=True)
            for report, scan in enumerate((scans - 1).tolist()):
                for radar in range(radars):
                    at = report, run, radar
                    if lost is None or not lost[at]:
                        gains = (local.gains[0][at], local.gains[1][at]) if local.gains else None
                        centre.add(radar, scan, range(targets), Motion(states[at], covariances[at]), gains)
                centre.flush()
                for name in prior:
                    errors[name][run, report] = biases.solution.estimate(name) - scene.biases[name][scan, run]
                    deviations[name][run, report] = biases.solution.deviation(name)
                numbers, tracks = centre.tracks(scan)
                fused_m[run, report, numbers] = tracks.state[:, :2] - scene.truth[scan, run, numbers, :2]
        return Outcome(scans, errors, deviations, fused_m)
