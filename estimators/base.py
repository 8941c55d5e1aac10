"""The base class of estimators, the bench's own and its users'."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from estimators.sight.corrections import corrected
from estimators.sight.stage import LineOfSight
from hil import settings as base
from hil.component import Bench, Component
from hil.errors import SettingError, suggest
from hil.frames import Array, vector
from hil.messages import Bias, Biases, Cue, Sightings, Track, Tracks
from hil.settings import Names, Positive
from hil.specs import LinkSpec, Spec


class Assumption(base.Settings):
    """The noise to believe of one device, in place of its own `sigma_*` settings."""

    sigma_px: Positive | None = None
    sigma_deg: Positive | None = None
    sigma_m: Positive | None = None
    sigma_mps: Positive | None = None

    def applied_to(self, name: str, spec: Spec) -> Spec:
        changes: dict[str, Any] = {}
        for key, value in self.model_dump(exclude_none=True).items():
            angular = key == "sigma_deg"
            fields = ("sigma_angle", "sigma_azimuth", "sigma_elevation") if angular else (key,)
            # An imager's None means the detector's own estimate. Any other device's means a thing it does not measure.
            has = [f for f in fields if hasattr(spec, f) and (f == "sigma_px" or getattr(spec, f) is not None)]
            found = dict.fromkeys(has, math.radians(value) if angular else value)
            if not found:
                raise SettingError(f"assume.{name}.{key}", f"'{name}' has no such noise")
            changes |= found
        return dataclasses.replace(spec, **changes)


class EstimatorSettings(base.Settings):
    inputs: Annotated[list[str], Names(("sensors",)), Field(min_length=1)]
    """The sensors whose sightings it receives."""
    assume: dict[str, Assumption] = Field(default_factory=dict)
    """Noise to believe instead of the nominal, by sensor, gimbal or platform: `{ eo = { sigma_px = 2 } }`."""
    corrected_by: Annotated[str | None, Names(("estimators",))] = None
    """An estimator of biases, whose current estimates are taken out of the sightings."""


class Estimator(Component):
    """Override `receive`, and call `publish` with each new estimate."""

    Settings: ClassVar[type[base.Settings]] = EstimatorSettings
    publishes_tracks = True
    """Whether it is scored against truth, and whether a controller can follow it."""
    publishes_biases = False
    """Whether another estimator can be `corrected_by` it."""
    takes_links = False
    """Whether its inputs may be links, to whose `Tracks` it then subscribes itself."""
    many_targets = False
    """If true, a track further than the scenario's `cutoff_m` from every target is scored as false, not as wrong."""
    dimensions = 3
    """With 2, its tracks are scored horizontally."""
    mode_names: tuple[str, ...] = ()
    """What the report calls the entries of `Track.modes`."""

    def __init__(self, name: str, settings: Any, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        self.specs = dict(bench.specs)
        """The data sheets, with `assume` applied."""
        for device, assumption in settings.assume.items():
            if device not in self.specs:
                raise SettingError(f"assume.{device}", f"no device has this name. {suggest(device, self.specs)}")
            self.specs[device] = assumption.applied_to(device, self.specs[device])
        self._biases: dict[str, Bias] = {}
        if settings.corrected_by:
            self.bus.subscribe(settings.corrected_by, Biases, self._take_biases)
        for source in settings.inputs:
            if isinstance(self.specs.get(source), LinkSpec) and not self.takes_links:
                raise SettingError("inputs", f"'{source}' carries tracks, and this estimator takes sightings")
            feed = source
            if settings.assume and source in self.specs:
                feed = f"{name}/{source}"
                LineOfSight(source, feed, self.specs, bench)
            self.bus.subscribe(feed, Sightings, self._correct if settings.corrected_by else self.receive)

    def receive(self, seen: Sightings) -> None:
        """Take what one sensor saw at one instant. Stamps come late and out of order as a matter of course."""
        raise NotImplementedError(f"{type(self).__name__} must define receive(seen)")

    def publish(self, stamp: int, tracks: Iterable[Track], cue: Cue | None = None, coasting_s: float = 0.0) -> None:
        """Publish every track held, as estimated for the time `stamp`."""
        self.bus.publish(
            Tracks(source=self.name, stamp=int(stamp), tracks=tuple(tracks), cue=cue, coasting_s=coasting_s)
        )

    def bound_assumptions(self) -> tuple[int, Array | None]:
        """What it knows beyond its sightings, for the Cramér-Rao bound on its error: the dimensions that it has to
        estimate, and its prior covariance of position and velocity in them, if it has one.
        """
        return self.dimensions, None

    def _take_biases(self, biases: Biases) -> None:
        self._biases = biases.estimates

    def _correct(self, seen: Sightings) -> None:
        bias = self._biases.get(seen.sensor)
        self.receive(seen if bias is None else corrected(seen, bias))


def make_track(number: int, state: ArrayLike, covariance: ArrayLike, modes: ArrayLike = ()) -> Track:
    """A track from six numbers (position, then velocity) and their 6×6 covariance."""
    values, flat = np.asarray(state, dtype=float).ravel(), np.asarray(covariance, dtype=float).ravel()
    if (values.size, flat.size) != (6, 36):
        raise ValueError(f"a track takes 6 states and a 6×6 covariance, not {values.size} and {flat.size} numbers")
    probabilities = np.asarray(modes, dtype=float)
    return Track(
        int(number), vector(values[:3]), vector(values[3:]), tuple(flat.tolist()), tuple(probabilities.tolist())
    )
