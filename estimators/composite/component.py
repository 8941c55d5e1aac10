"""The `composite` estimator."""

import math
from collections import Counter
from typing import Annotated, Literal

from pydantic import Field

from estimators.base import Estimator, EstimatorSettings, make_track
from estimators.composite.forming import interpolated_fit
from estimators.composite.updating import composite_update
from estimators.filters.filter import Belief, Filter, Model
from estimators.filters.measurements import from_sightings
from estimators.fix import Fix, Unobservable, fix_from
from estimators.observations import gather
from estimators.stamps import StampGuard
from estimators.tracking.rewind import Rewinder, late_warnings
from hil.clock import SECOND, nanoseconds, seconds
from hil.component import Bench
from hil.errors import SettingError
from hil.frames import Array
from hil.messages import Sighting, Sightings
from hil.settings import Count, NonNegative, Positive
from hil.specs import ImagerSpec, PlotSensorSpec

Seen = tuple[Sightings, Sighting]

_REFUSALS_TO_RESTART = 3
_RETRY = SECOND // 5


class CompositeSettings(EstimatorSettings):
    start: Literal["least_squares", "interpolation"] = "least_squares"
    """How the first composite is formed."""
    update: Literal["composite", "direct"] = "composite"
    """Update the track with a composite of each batch (type III), or with each line of sight (type IV)."""
    batch: Annotated[Count, Field(ge=4, le=1000)] = 4
    """The least number of lines of sight in a composite. A batch that cannot be solved grows."""
    process_noise_m2ps3: NonNegative = 4.0
    """Spectral density of acceleration."""
    gate_sigma: Positive = 4.5
    """A line of sight further than this from the prediction is refused. Three in a row start the track afresh."""
    rewind_s: Annotated[NonNegative, Field(le=60)] = 1.0
    """How far behind the newest update a late line of sight is still used."""
    coast_s: Positive | None = None
    """How long a track lasts with no update. By default 3 s, or twice the time that a batch takes if longer."""


class Composite(Estimator):
    """Tracks one target from the unsynchronised lines of sight of separate sensors (Osborne and others, 2015)."""

    Settings = CompositeSettings

    def __init__(self, name: str, settings: CompositeSettings, bench: Bench) -> None:
        super().__init__(name, settings, bench)
        specs = {sensor: self.specs[sensor] for sensor in settings.inputs}
        for sensor, spec in specs.items():
            if not isinstance(spec, ImagerSpec | PlotSensorSpec):
                raise SettingError("inputs", f"'{sensor}' gives no line of sight")
        if len(specs) < 2:
            raise SettingError("inputs", "composites need the lines of sight of two sensors or more")
        if all(isinstance(spec, PlotSensorSpec) and spec.sigma_elevation is None for spec in specs.values()):
            raise SettingError(
                "inputs", 'composites need elevation, and no input measures it; kind = "cartesian" tracks in 2-D'
            )
        periods = sorted(spec.period_s or 0.1 for spec in specs.values())
        batch_s = max(2 * periods[1], settings.batch * periods[0])
        self._span = nanoseconds(max(1.5 * batch_s, 1.0))
        self._coast = nanoseconds(settings.coast_s or max(3.0, 2 * batch_s))
        self._filter = Filter([Model("constant_velocity", settings.process_noise_m2ps3)], unscented=False)
        self._gate = settings.gate_sigma**2
        self._history: Rewinder[Belief, Array] | None = None
        self._pending: list[Seen] = []
        self._refusals: Counter[str] = Counter()
        self._updated = self._next_try = self.clock.now
        self._obstacle = "two sensors never gave two lines of sight each"
        self._stamps = StampGuard(self.clock)
        self._counts = dict.fromkeys(("starts", "updates", "refused", "too_late", "unobservable"), 0)

    def prepare(self) -> None:
        self._filter.compile()

    def start(self) -> None:
        self.clock.every(max(seconds(self._coast) / 8, 0.01), self._check_silence)

    def metrics(self) -> dict[str, float | None]:
        """`unobservable` counts the batches that could not be solved."""
        return self._stamps.metrics() | self._counts

    def warnings(self) -> list[str]:
        notes = [] if self._history else [f"ended without a track: {self._obstacle}"]
        return notes + late_warnings(self._counts["too_late"]) + self._stamps.warnings()

    def receive(self, seen: Sightings) -> None:
        if not seen.sightings or self._stamps.refuses(seen.stamp):
            return
        history = self._history
        if history is None:
            self._collect((seen, seen.sightings[0]))
            return
        earlier = history.before(seen.stamp)
        if earlier is None:
            self._counts["too_late"] += history.too_late(seen.stamp)
            return
        rows = from_sightings(seen)
        belief, nearest, surprise, _ = self._filter.step(earlier[1], seconds(seen.stamp - earlier[0]), rows, self._gate)
        if not surprise <= self._gate:
            self._refuse(seen)
            return
        self._refusals[seen.sensor] = 0
        if self.settings.update == "direct":
            history.insert(seen.stamp, rows[nearest : nearest + 1], belief)
            self._counts["updates"] += 1
            self._report(*history.newest)
        else:
            self._collect((seen, seen.sightings[nearest]))

    def _refuse(self, seen: Sightings) -> None:
        self._counts["refused"] += 1
        self._refusals[seen.sensor] += 1
        if self._refusals[seen.sensor] >= _REFUSALS_TO_RESTART:
            self._drop(seen.stamp, f"the lines of sight of '{seen.sensor}' left the track")

    def _collect(self, seen: Seen) -> None:
        stamp = max(frame.stamp for frame, _ in (seen, *self._pending))
        self._pending = [old for old in (*self._pending, seen) if stamp - old[0].stamp <= self._span]
        looks = sorted(Counter(frame.sensor for frame, _ in self._pending).values())
        # One look from a second sensor places the target, but leaves its speed all but unknown.
        if len(self._pending) < self.settings.batch or sum(looks[:-1]) < 2 or self.clock.now < self._next_try:
            return
        history = self._history
        stamp = max(stamp, history.newest[0]) if history else stamp
        fix = self._solve(stamp)
        if fix is None:
            self._next_try = self.clock.now + _RETRY
            return
        self._pending = []
        if history is None:
            belief = self._filter.start(fix.state, fix.covariance)
            self._history = Rewinder(stamp, belief, nanoseconds(self.settings.rewind_s), self._redo)
            self._counts["starts"] += 1
        else:
            before, belief = history.newest
            belief = composite_update(self._filter, belief, seconds(stamp - before), fix.state, fix.covariance)
            # Composites come in order, so this entry is never redone.
            history.insert(stamp, fix.state, belief)
            self._counts["updates"] += 1
        self._report(stamp, belief)

    def _solve(self, stamp: int) -> Fix | None:
        try:
            bearings = gather(self._pending, stamp)[0]
            if bearings and self._history is None and self.settings.start == "interpolation":
                fix = interpolated_fit(bearings, [frame.sensor for frame, _ in self._pending]).fix()
            else:
                fix = fix_from(self._pending, stamp)
        except Unobservable as why:
            self._counts["unobservable"] += 1
            self._obstacle = f"unobservable: {why}"
            return None
        # A chi-square's root is nearly normal, about the root of its freedom.
        if math.sqrt(fix.misfit) > math.sqrt(fix.freedom) + self.settings.gate_sigma / math.sqrt(2):
            self._obstacle = "the lines of sight do not fit one target at constant velocity"
            del self._pending[: max(len(self._pending) // 2, 1)]
            return None
        return fix

    def _redo(self, belief: Belief, dt_s: float, row: Array) -> Belief:
        return self._filter.step(belief, dt_s, row).belief

    def _report(self, stamp: int, belief: Belief) -> None:
        self._updated = self.clock.now
        state, covariance, _ = self._filter.estimate(belief)
        self.publish(stamp, [make_track(self._counts["starts"], state, covariance)])

    def _check_silence(self) -> None:
        if self._history and self.clock.now - self._updated > self._coast:
            stamp = self._history.newest[0] + self.clock.now - self._updated
            self._drop(stamp, "it had no update for coast_s")

    def _drop(self, stamp: int, reason: str) -> None:
        self._history, self._obstacle = None, reason
        self._pending.clear()
        self._refusals.clear()
        self.publish(stamp, ())
