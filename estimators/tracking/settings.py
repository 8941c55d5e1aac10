"""The settings of the `cartesian` and `spherical` trackers."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from estimators.base import EstimatorSettings
from estimators.filters.filter import Filter, Model, ModelKind
from estimators.tracking.manoeuvres import Agility
from hil.settings import Flag, NonNegative, Number, Positive, Settings, Triple


class Prior(Settings):
    """Where the target is believed to be at the start."""

    position_m: Triple
    sigma_m: Positive
    velocity_mps: Triple = (0.0, 0.0, 0.0)
    sigma_mps: NonNegative = 10.0


class TrackerSettings(EstimatorSettings):
    models: Annotated[list[ModelKind], Field(min_length=1, max_length=8)] = ["constant_velocity"]
    """One motion model, or several for an IMM."""
    process_noise_m2ps3: NonNegative = 4.0
    """Spectral density of acceleration, for the constant-velocity and coordinated-turn models."""
    jerk_noise_m2ps5: NonNegative = 225.0
    """Spectral density of jerk, for the constant-acceleration model."""
    turn_noise_deg2ps3: NonNegative = 8.2
    """Spectral density of the change of turn rate, for the coordinated-turn model."""
    sojourn_s: Positive = 3.3
    """The mean time for which the target keeps to one model."""
    onset_mps2: NonNegative = 10.0
    """Deviation of the acceleration with which the target enters the constant-acceleration model."""
    onset_dps: NonNegative = 10.0
    """Deviation of the turn rate with which the target enters the coordinated-turn model. Too small, and that
    model never catches a turn."""
    gate_sigma: Positive = 4.5
    """A lone detection further than this from the prediction is refused. A run of them, up to three times as far,
    is taken in at reduced weight."""
    rewind_s: Annotated[NonNegative, Field(le=60)] = 1.0
    """How far behind the newest measurement a late one is still used."""
    coast_s: Positive | None = None
    """How long a track lasts with no detection. By default 3 s, or six periods of the fastest sensor if longer."""
    max_speed_mps: Positive = 400.0
    """The fastest target expected. A new track's unknown velocity has half of this as its deviation."""
    max_rate_dps: Positive = 30.0
    """The fastest that a line of sight is expected to turn, for linking detections before a track exists."""
    prior: Prior | None = None
    """Start from this rather than from measurements."""
    height_m: Number | None = None
    """The target's height, if known. One line of sight down to it is then enough to start."""
    sigma_height_m: NonNegative = 1.0
    """How well `height_m` is known."""
    dimensions: Literal[2, 3] | None = None
    """With 2, the target stays at `height_m`, or zero. By default 3 if any input measures elevation."""
    health: Flag = True
    """Mark silent and disagreeing sensors as suspect, and leave out those that disagree."""

    @model_validator(mode="after")
    def _each_model_once(self) -> Self:
        if len(set(self.models)) < len(self.models):
            raise ValueError("models: each may be named once")
        return self

    def agility(self) -> Agility:
        """What the models allow a target to do while its track is being started."""
        onsets = {
            "constant_velocity": 0.0,
            "constant_acceleration": self.onset_mps2,
            "coordinated_turn": math.radians(self.onset_dps) * self.max_speed_mps / 2,
        }
        accel_mps2 = max(onsets[kind] for kind in self.models)
        return Agility(self.process_noise_m2ps3, accel_mps2, "coordinated_turn" in self.models)

    def make_filter(self, *, spherical: bool, unscented: bool, level: bool) -> Filter:
        turn_noise = math.radians(1) ** 2 * self.turn_noise_deg2ps3
        models = [
            Model(
                kind, self.jerk_noise_m2ps5 if kind == "constant_acceleration" else self.process_noise_m2ps3, turn_noise
            )
            for kind in self.models
        ]
        return Filter(
            models,
            spherical=spherical,
            unscented=unscented,
            sojourn_s=self.sojourn_s,
            onset_mps2=self.onset_mps2,
            onset_turn_rate=math.radians(self.onset_dps),
            level=level,
        )


class CartesianSettings(TrackerSettings):
    filter: Literal["ekf", "ukf"] = "ekf"
    """Extended or unscented."""


class SphericalSettings(TrackerSettings):
    models: Annotated[list[ModelKind], Field(min_length=1, max_length=8)] = [
        "constant_velocity",
        "constant_acceleration",
        "coordinated_turn",
    ]
    """The motion models of the IMM."""
    filter: Literal["ekf", "ukf"] = "ukf"
    """Extended or unscented."""
