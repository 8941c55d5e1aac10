"""Gathers every metric of a run under its flat name."""

import math
from collections.abc import Mapping

import numpy as np

from emulators.faults.base import Fault
from emulators.motion.targets import FlownTarget
from estimators.base import Estimator
from hil.clock import nanoseconds, seconds
from hil.component import Component
from hil.errors import suggest
from hil.frames import Array
from hil.messages import Health, Sightings, Tracks
from hil.plugins import where_raised
from scenarios.assembly import Assembly
from scenarios.scoring.bound import SightingLog, position_bounds
from scenarios.scoring.faults import blames, fault_metrics
from scenarios.scoring.tracks import TrackScore, distances, time_weights

Metrics = dict[str, float | None]


def _named(name: str, figures: Mapping[str, float | None]) -> Metrics:
    """Plain finite numbers, whatever a user's component returned."""
    return {
        f"{name}.{key}": None if value is None or not math.isfinite(value) else np.asarray(value).item() + 0
        for key, value in figures.items()
    }


class Scorer:
    """Listens to a run's estimators, with the truth at hand."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        settings, bus = assembly.scenario.settings, assembly.bench.bus
        self.start_s = max(settings.score_from_s or 0.0, settings.start_s)
        self.targets = list(assembly.world.targets.values())
        self.tracks: dict[str, TrackScore] = {}
        self.alarms: list[Health] = []
        self._logs: dict[str, SightingLog] = {}
        self._bounds: dict[str, Array] = {}
        for estimator in assembly.of_type(Estimator):
            if estimator.publishes_tracks:
                self.tracks[estimator.name] = score = TrackScore(estimator, self.targets, settings.cutoff_m)
                bus.subscribe(estimator.name, Tracks, score.take)
                bus.subscribe(estimator.name, Health, self.alarms.append)
        for sensor in assembly.stages if any(isinstance(target, FlownTarget) for target in self.targets) else ():
            self._logs[sensor] = SightingLog(assembly.start, assembly.bench.specs[sensor].period_s)
            bus.subscribe(sensor, Sightings, self._logs[sensor].take)

    @property
    def end_s(self) -> float:
        """How far the run has got."""
        return seconds(self._assembly.bench.clock.now)

    def bounds(self, name: str) -> Array:
        """The bound on the squared position error for each of an estimator's ESTIMATE rows."""
        score = self.tracks[name]
        if name not in self._bounds or len(self._bounds[name]) != len(score.estimates):
            inputs = score.estimator.settings.inputs
            logs = [self._logs[sensor] for sensor in inputs] if set(inputs) <= self._logs.keys() else []
            for sensor, log in self._logs.items():
                log.faulty = self._is_faulty(sensor)
            self._bounds[name] = position_bounds(score.estimator, score.estimates, logs, self.targets)
        return self._bounds[name]

    def metrics(self) -> Metrics:
        """Every metric. The names are the same before the run as after it."""
        assembly = self._assembly
        faults = list(assembly.of_type(Fault))
        metrics: Metrics = {}
        for name, component in assembly.components.items():
            if name in self.tracks:
                metrics |= self._track_metrics(name, self.start_s, self.end_s)
                raised = [alarm for alarm in self.alarms if alarm.source == name and alarm.suspect]
                unfounded = [alarm for alarm in raised if not any(blames(alarm, fault) for fault in faults)]
                metrics |= _named(name, {"alarms": len(raised), "false_alarms": len(unfounded)})
            if name in assembly.stages:
                metrics |= _named(name, assembly.stages[name].metrics())
            if isinstance(component, Fault):
                scores, scored = list(self.tracks.values()), (self.start_s, self.end_s)
                limits_m = self._limits_after(seconds(component.profile.end))
                metrics |= _named(name, fault_metrics(component, scores, limits_m, self.alarms, scored))
            metrics |= self._own_metrics(component, metrics)
        return metrics

    def metrics_between(self, start_s: float | None, end_s: float | None) -> Metrics:
        """The metrics that can be limited to a window. An open end is where it would be without a window."""
        start = self._assembly.start if start_s is None else nanoseconds(start_s)
        start_s = self.start_s if start_s is None else start_s
        end_s = self.end_s if end_s is None else min(end_s, self.end_s)
        metrics: Metrics = {}
        for name, component in self._assembly.components.items():
            if name in self.tracks:
                metrics |= self._track_metrics(name, start_s, end_s)
            metrics |= _named(name, component.metrics_between(start, nanoseconds(end_s)))
        return metrics

    def warnings(self) -> list[str]:
        notes = [f"{name}: {note}" for name, part in self._assembly.components.items() for note in part.warnings()]
        bench, settings = self._assembly.bench, self._assembly.scenario.settings
        if settings.score_from_s and settings.score_from_s < settings.start_s:
            notes.append(f"score_from_s is before the clock's start at {settings.start_s:.12g} s, so all was scored")
        for name in sorted(bench.bus.unheard - bench.specs.keys()):
            notes.append(f"commands went to '{name}', and no device has that name. {suggest(name, bench.specs)}")
        for name, stage in self._assembly.stages.items():
            if count := stage.metrics()["unlocated"]:
                notes.append(f"{name}: {count} reports had no pose from its mount, or no ray through its lens")
        for name, score in self.tracks.items():
            notes += [f"{name}: {note}" for note in score.warnings(self.start_s, self.end_s)]
        return notes

    def _is_faulty(self, device: str) -> bool:
        mount = self._assembly.bench.specs[device].mount
        struck = any(device in fault.settings.on for fault in self._assembly.of_type(Fault))
        return struck or (mount is not None and self._is_faulty(mount))

    def _own_metrics(self, component: Component, scored: Metrics) -> Metrics:
        part = self._assembly.scenario.parts.get(component.name)
        try:
            own = _named(component.name, component.metrics())
        except Exception as error:
            if part is None or self._assembly.bench.clock.now > self._assembly.start:
                raise
            cause = f"its metrics() must work before prepare(), to give their names: {where_raised(error)}"
            raise self._assembly.refusal(part, "kind", cause) from error
        if part is not None and (taken := own.keys() & scored.keys()):
            raise self._assembly.refusal(
                part, "kind", f"the bench measures {min(taken)}; give its own metric another name"
            )
        return own

    def _limits_after(self, time_s: float) -> dict[str, float]:
        """Each tracker's tightest requirement on position RMSE of those that reach past `time_s`."""
        limits_m: dict[str, float] = {}
        for name in self.tracks:
            for wanted in self._assembly.scenario.settings.requirements.get(f"{name}.position_rmse_m", []):
                if wanted.max is not None and (wanted.to_s is None or wanted.to_s > time_s):
                    limits_m[name] = min(wanted.max, limits_m.get(name, math.inf))
        return limits_m

    def _track_metrics(self, name: str, start_s: float, end_s: float) -> Metrics:
        score = self.tracks[name]
        rows, bounds = score.estimates, self.bounds(name)
        bounded = (rows["time_s"] >= start_s) & (rows["time_s"] <= end_s) & (bounds > 0)
        bound_m = ratio = None
        if bounded.any():
            weights = time_weights(rows[bounded], start_s)
            bound_m = math.sqrt(np.average(bounds[bounded], weights=weights))
            ratio = math.sqrt(np.average(distances(rows[bounded]) ** 2, weights=weights)) / bound_m
        return _named(name, {**score.metrics(start_s, end_s), "position_bound_m": bound_m, "bound_ratio": ratio})
