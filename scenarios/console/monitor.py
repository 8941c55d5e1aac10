"""The present state of a run, for people to watch. It only listens, so it cannot change a digest."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulators.device import Device
from emulators.faults.base import Fault
from hil.clock import SECOND, seconds
from hil.frames import ZERO
from hil.messages import Angles, Centroids, Fire, Health, Message, Navigation, Plots, Range, Track, Tracks
from scenarios.running.run import Run
from scenarios.scoring.tracks import TrackScore, distances

# A device has dropped out after this many of its periods, and no sooner than the time below.
_MISSED_PERIODS = 3
_LEAST_PATIENCE = SECOND // 2


@dataclass
class _Activity:
    """`asked` is the time of the first shot that has had no answer."""

    heard: int
    detected: int
    reports: int = 0
    asked: int | None = None
    latest: Message | None = None


class Monitor:
    """Each method gives plain rows, ready to send or to print."""

    name = "the live view"

    def __init__(self, run: Run) -> None:
        self._run, self._clock = run, run.assembly.bench.clock
        self._devices = run.assembly.world.devices
        self._activity = {name: _Activity(self._clock.start, self._clock.start) for name in self._devices}
        self._alarms: dict[tuple[str, str], str] = {}
        self._instants_seen = 0
        self.tracks: dict[str, Tracks] = {}
        """Each estimator's latest."""
        run.assembly.bench.bus.tap(self._take)
        # The first scoring imports what it needs, which must not happen on the clock.
        blank = Track(0, ZERO, ZERO, tuple(np.eye(6).ravel().tolist()))
        for name, whole in run.scorer.tracks.items():
            count = 2 if whole.estimator.many_targets or len(run.scorer.targets) > 1 else 1
            self._scored(name, Tracks(source=name, stamp=self._clock.now, tracks=(blank,) * count))

    def latest(self, device: str) -> Message | None:
        return self._activity[device].latest

    def _take(self, message: Message) -> None:
        activity = self._activity.get(message.address)
        if type(message) is Health:
            if message.suspect:
                self._alarms[message.sensor, message.source] = message.reason
            else:
                self._alarms.pop((message.sensor, message.source), None)
        elif activity is None:
            if type(message) is Tracks:
                self.tracks[message.source] = message
        elif type(message) is Fire:
            activity.asked = message.arrival if activity.asked is None else activity.asked
        elif isinstance(message, Centroids | Plots | Range | Angles | Navigation | Tracks):
            activity.reports += 1
            activity.heard, activity.latest, activity.asked = message.arrival, message, None
            if _detections(message):
                activity.detected = message.arrival

    def devices(self) -> list[dict[str, Any]]:
        rows = []
        for name, device in self._devices.items():
            activity = self._activity[name]
            state, detail = self._state(device, activity), _reading(activity.latest)
            doubts = [f"{by}: {reason}" for (sensor, by), reason in self._alarms.items() if sensor == name]
            if doubts:
                state, detail = "suspect" if state == "ok" else state, "; ".join(doubts)
            rows.append({"name": name, "state": state, "reports": activity.reports, "detail": detail})
        return rows

    def _state(self, device: Device, activity: _Activity) -> str:
        now, period_s = self._clock.now, device.spec.period_s
        patience = max(_MISSED_PERIODS * (period_s or 0) * SECOND, _LEAST_PATIENCE)
        expected = activity.heard if period_s else activity.asked
        if expected is not None and now - expected > patience + device.latency:
            return "silent"
        if activity.latest is None:
            return "waiting"
        if isinstance(activity.latest, Range):
            return "no return" if activity.latest.range_m is None else "ok"
        return "sees nothing" if now - activity.detected > patience + device.latency and period_s else "ok"

    def estimators(self) -> list[dict[str, Any]]:
        """The latest tracks' RMS error and mean NEES, scored as the report scores them."""
        return [self._scored(name, self.tracks.get(name)) for name in self._run.scorer.tracks]

    def _scored(self, name: str, message: Tracks | None) -> dict[str, Any]:
        scorer, cutoff_m = self._run.scorer, self._run.assembly.scenario.settings.cutoff_m
        row: dict[str, Any] = {"name": name, "tracks": 0, "error_m": None, "nees": None}
        if message and message.tracks:
            score = TrackScore(scorer.tracks[name].estimator, scorer.targets, cutoff_m)
            score.take(message)
            row["tracks"] = len(message.tracks)
            if len(matched := score.matched(-math.inf, math.inf)):
                row["error_m"] = float(np.sqrt(np.mean(distances(matched) ** 2)))
                row["nees"] = float(matched["nees"].mean())
        return row

    def faults(self) -> list[dict[str, Any]]:
        assembly, now, rows = self._run.assembly, self._clock.now, []
        for fault in assembly.of_type(Fault):
            start, end = fault.profile.start, fault.profile.end
            rows.append(
                {
                    "name": fault.name,
                    "kind": assembly.scenario.parts[fault.name].kind,
                    "on": fault.settings.on,
                    "start_s": seconds(start),
                    "end_s": seconds(end),
                    "state": "waiting" if now < start else "active" if now < end else "over",
                }
            )
        return rows

    def lateness(self) -> dict[str, Any]:
        """The worst since the last call, and the deadlines missed in the whole run."""
        pacer = self._run.pacer
        recent, self._instants_seen = pacer.lateness_ms[self._instants_seen :], len(pacer.lateness_ms)
        return {"worst_ms": max(recent, default=None), "missed": pacer.blame.total()}


def _detections(report: Message) -> int:
    match report:
        case Centroids(centroids=found) | Plots(plots=found) | Tracks(tracks=found):
            return len(found)
    return 1


def _reading(report: Message | None) -> str:
    match report:
        case None:
            return ""
        case Range():
            return "" if report.range_m is None else f"{report.range_m:,.1f} m"
        case Angles():
            return f"pan {math.degrees(report.pan):.1f}°, tilt {math.degrees(report.tilt):.1f}°"
        case Navigation():
            return f"heading {math.degrees(report.attitude[0]) % 360:.0f}°, up {report.position_m[2]:,.0f} m"
    count = _detections(report)
    return f"{count} {report.SUBJECT if count != 1 else report.SUBJECT[:-1]}"
