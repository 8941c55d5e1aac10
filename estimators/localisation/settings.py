"""The settings of the `localiser` estimator."""

from typing import Annotated, Literal, Self

from pydantic import Field, Strict, model_validator

from estimators.base import EstimatorSettings
from estimators.localisation.locator import LEAST_PARTICLES, Method
from estimators.localisation.motion import GroundMotion
from hil.settings import NonNegative, Number, Positive, Settings, Triple


class PositionPrior(Settings):
    """Where the target is believed to be at the start."""

    position_m: Triple
    sigma_m: Positive


class LocaliserSettings(EstimatorSettings):
    method: Method = "ekf"
    """A fit to the last `window` bearings, an extended Kalman filter, or a particle filter."""
    prior: PositionPrior | None = None
    """Start from this, rather than from the ground or from the first bearings."""
    height_m: Number | None = None
    """The target's height, if known. One line of sight down to it is then enough to start."""
    sigma_height_m: NonNegative = 1.0
    """How well `height_m` is known."""
    dimensions: Literal[2, 3] | None = None
    """With 2, the target stays at `height_m`, or the prior's height, or zero. By default 3 if any input measures
    elevation."""
    drift_m2ps: NonNegative = 0.0
    """How fast the variance of each horizontal axis grows, for a target that moves in an unknown way."""
    vertical_drift_m2ps: NonNegative = 0.0
    """The same for height."""
    sigma_mps: NonNegative = 0.0
    """Deviation of each horizontal axis of velocity at the start. If set, velocity is estimated too."""
    process_noise_m2ps3: NonNegative = 0.0
    """Spectral density of horizontal acceleration. It needs `sigma_mps`."""
    particles: Annotated[int, Strict(), Field(ge=LEAST_PARTICLES, le=100_000)] = 500
    shared_particles: Annotated[int, Strict(), Field(ge=0, le=5000)] = 64
    """How many of the particles are published for a planner, at most twice a second."""
    window: Annotated[int, Strict(), Field(ge=2, le=10_000)] = 500
    """The most bearings that least squares fits, as the method or to start another."""
    label: str | None = None
    """Use only the detections of this target, from sensors that are `labelled`."""
    gate_sigma: Positive = 4.5
    """A detection further than this from the prediction is refused."""
    rewind_s: Annotated[NonNegative, Field(le=60)] = 1.0
    """How far behind the newest bearing a late one is still used."""
    coast_s: Positive | None = None
    """It starts afresh after this long with no usable detection, unless the target is still and merely out of sight.
    By default 3 s, or six periods of the fastest sensor if longer."""

    @model_validator(mode="after")
    def _suits_the_method(self) -> Self:
        if self.method == "least_squares":
            for key in ("prior", "drift_m2ps", "vertical_drift_m2ps", "process_noise_m2ps3"):
                if getattr(self, key):
                    raise ValueError(f"{key}: least squares cannot use it; choose the method ekf or particles")
        if self.process_noise_m2ps3 and not self.sigma_mps:
            raise ValueError("process_noise_m2ps3: set sigma_mps too, to say how fast the target may be at the start")
        return self

    def motion(self, dimensions: int) -> GroundMotion:
        vertical_drift = self.vertical_drift_m2ps if dimensions == 3 else 0.0
        return GroundMotion(self.drift_m2ps, vertical_drift, self.sigma_mps, self.process_noise_m2ps3)
