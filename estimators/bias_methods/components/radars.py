"""The `track_registration` estimator."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from estimators.base import EstimatorSettings
from estimators.bias_methods.centre import FusionCentre
from estimators.bias_methods.components.level import is_sound, level_motion, level_tracks
from estimators.bias_methods.components.sites import fixed_specs, sites_of
from estimators.bias_methods.radars import Method, RadarBiases
from estimators.registration.base import BiasEstimator
from estimators.registration.parameters import PARAMETERS
from estimators.registration.units import UNITS
from hil.clock import seconds
from hil.component import Bench
from hil.errors import SettingError
from hil.messages import Tracks
from hil.settings import Flag, Names, NonNegative, Positive, Rate
from hil.specs import LinkSpec

RadarBias = Literal["azimuth_deg", "range_m", "azimuth_scale", "range_scale"]

_PARAMETER = dict(zip(UNITS, PARAMETERS, strict=True))


class TrackRegistrationSettings(EstimatorSettings):
    inputs: Annotated[list[str], Names(("sensors",)), Field(min_length=2)]
    """Links, each of which carries the tracks of one radar's own tracker."""
    solve: Annotated[list[RadarBias], Field(min_length=1)] = ["azimuth_deg", "range_m"]
    """The biases to find, for each radar."""
    method: Method = "stacked"
    """One filter for all the biases (EXL), or one for each radar against the fusion of the others (FBEA)."""
    centred: Flag = True
    """Compare tracklets at their middles, where they are most precise. The thesis compares them at their ends."""
    process_noise_m2ps3: NonNegative = 4.0
    """Spectral density of acceleration. It must be no less than the local trackers', and well above it for an IMM."""
    prior_sigma: dict[RadarBias, Positive] = Field(default_factory=dict)
    """How large each bias may be, as a deviation: `{ range_m = 20 }`. By default as for `registration`."""
    walk: dict[RadarBias, Positive] = Field(default_factory=dict)
    """For biases that walk at random, the deviation that each gains in one second: `{ range_m = 0.3 }`."""
    coast_s: Positive = 60.0
    """How long a fused track lasts with no news."""
    rate_hz: Rate = 1.0
    """How often the estimates and the fused tracks are published."""

    @model_validator(mode="after")
    def _names_are_solved(self) -> Self:
        for key in ("prior_sigma", "walk"):
            for name in getattr(self, key).keys() - set(self.solve):
                raise ValueError(f"{key}: '{name}' is not in solve")
        return self


class TrackRegistration(BiasEstimator):
    """Finds radars' offsets and scales from their local tracks alone, and fuses the corrected tracks."""

    Settings: ClassVar[type[EstimatorSettings]] = TrackRegistrationSettings
    takes_links = many_targets = True
    dimensions = 2

    def __init__(self, name: str, settings: TrackRegistrationSettings, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        self.sensors = []
        for link in settings.inputs:
            behind = set(bench.spec(link, LinkSpec, "inputs", 'a link; add a sensor of kind "link"').sensors)
            if len(behind) != 1 or behind <= set(self.sensors):
                raise SettingError("inputs", f"'{link}' must carry the tracks of one radar, which no other link has")
            self.sensors += behind
            self.bus.subscribe(link, Tracks, self._take)
        specs = fixed_specs(self.sensors, self.specs, "a radar")
        for sensor, spec in zip(self.sensors, specs, strict=True):
            if spec.sigma_m is None:
                raise SettingError("inputs", f"'{sensor}' measures no range; use kind = \"bearing_registration\"")
        prior = {_PARAMETER[name]: PARAMETERS[_PARAMETER[name]] for name in settings.solve}
        given, walk = (
            {_PARAMETER[name]: size * UNITS[name] for name, size in sizes.items()}
            for sizes in (settings.prior_sigma, settings.walk)
        )
        biases = RadarBiases(sites_of(specs), prior | given, settings.method, walk)
        self._centre = FusionCentre(
            biases, settings.process_noise_m2ps3, centred=settings.centred, coast_s=settings.coast_s
        )
        self.solution = biases.solution
        self._unsound = 0

    def start(self) -> None:
        self.clock.every(1 / self.settings.rate_hz, self._report)

    def _take(self, sent: Tracks) -> None:
        if self._stamps.refuses(sent.stamp):
            return
        radar, time_s = self.settings.inputs.index(sent.source), seconds(sent.stamp - self.clock.start)
        tracks = {track.id: track for track in sent.tracks if is_sound(track)}
        self._unsound += len(sent.tracks) - len(tracks)
        self._centre.add(radar, time_s, list(tracks), level_motion(list(tracks.values())))
        self.solution = self._centre.biases.solution

    def _report(self) -> None:
        self.publish_biases()
        self.publish(self.clock.now, level_tracks(*self._centre.tracks(seconds(self.clock.now - self.clock.start))))

    def metrics(self) -> dict[str, float | None]:
        centre = self._centre
        counts = {"tracklets": centre.used, "empty": centre.empty, "stale": centre.stale}
        return super().metrics() | counts

    def findings(self) -> list[str]:
        centre = self._centre
        notes = super().findings() if centre.used else ["no target was tracked by two radars, so no bias was found"]
        if centre.empty > centre.used / 4:
            notes.append(
                f"{centre.empty} tracks gave no tracklet; process_noise_m2ps3 may be below the local trackers'"
            )
        if self._unsound:
            notes.append(f"{self._unsound} tracks had a repeated id or no valid covariance, and were not used")
        return notes
