"""What the loop tells the console's server: a description once, and then ticks."""

import math
from collections import deque
from typing import Any

from emulators.device import Device
from hil.clock import seconds
from hil.messages import Angles, Centroids, Message, Navigation, Range, SerialBytes, Sightings
from hil.specs import GimbalSpec, ImagerSpec, PlatformSpec, RangeFinderSpec
from scenarios.console.monitor import Monitor
from scenarios.running.run import Run

# Of each sort between two ticks. A run at many times real time makes more than anyone could look at.
_MOST_EVENTS = 200
_MOST_SIGHTINGS = 200


class Feed:
    """Gathers the events between ticks, which the monitor's view of the present would miss."""

    name = "the console"

    def __init__(self, run: Run) -> None:
        self._run = run
        self._monitor = Monitor(run)
        self._shots: deque[Range] = deque(maxlen=_MOST_EVENTS)
        self._traffic: deque[SerialBytes] = deque(maxlen=10 * _MOST_EVENTS)
        self._sightings: deque[Sightings] = deque(maxlen=_MOST_EVENTS)
        self._events: dict[type, deque[Any]] = {
            Range: self._shots,
            SerialBytes: self._traffic,
            Sightings: self._sightings,
        }
        run.assembly.bench.bus.tap(self._take)

    def _take(self, message: Message) -> None:
        if (events := self._events.get(type(message))) is not None:
            events.append(message)

    def description(self) -> dict[str, Any]:
        assembly = self._run.assembly
        return {
            "name": assembly.scenario.name,
            "description": assembly.scenario.settings.description,
            "start_s": seconds(assembly.start),
            "end_s": seconds(assembly.end),
            "deadline_ms": assembly.scenario.settings.deadline_ms,
            "live": self._run.live,
            "armed": assembly.bench.armed,
            "devices": [self._described(device) for device in assembly.world.devices.values()],
        }

    def _described(self, device: Device) -> dict[str, Any]:
        scenario, spec = self._run.assembly.scenario, device.spec
        table = scenario.document.tables[scenario.parts[device.name].section][device.name]
        fixed = spec.mount is None and not isinstance(spec, PlatformSpec) and table.get("kind") != "link"
        return {
            "name": device.name,
            "site_m": spec.placement.position.tolist() if fixed else None,
            "size_px": spec.size_px if isinstance(spec, ImagerSpec) else None,
            "is_gimbal": isinstance(spec, GimbalSpec),
            "is_laser": isinstance(spec, RangeFinderSpec),
            "line": {key: table.get(key) for key in ("protocol", "options", "baud")} if "port" in table else None,
        }

    def tick(self) -> dict[str, Any]:
        run, monitor = self._run, self._monitor
        world, now = run.assembly.world, run.assembly.bench.clock.now
        latest = [monitor.latest(name) for name in world.devices]
        tick = {
            "time_s": seconds(now),
            "speed": run.pacer.speed,
            "paused": run.pacer.paused,
            "lateness": monitor.lateness(),
            "devices": monitor.devices(),
            "faults": monitor.faults(),
            "estimators": monitor.estimators(),
            "truth": [(name, *state[0][:2]) for name, target in world.targets.items() if (state := target.state(now))],
            "tracks": [
                (name, track.id, *track.position_m[:2], *(track.covariance[at] for at in (0, 1, 7)))
                for name, message in monitor.tracks.items()
                for track in message.tracks
            ],
            "platforms": [(m.source, *m.position_m[:2], m.attitude[0]) for m in latest if type(m) is Navigation],
            "angles": [(m.source, math.degrees(m.pan), math.degrees(m.tilt)) for m in latest if type(m) is Angles],
            "centroids": [(m.source, pixels(m)) for m in latest if type(m) is Centroids],
            "shots": [(seconds(shot.stamp), shot.range_m) for shot in self._shots],
            "sightings": self._seen(),
            "traffic": [(m.source, m.stamp, m.sent, m.data) for m in self._traffic],
        }
        for events in self._events.values():
            events.clear()
        return tick

    def _seen(self) -> list[tuple[float, float, float, float | None]]:
        """East and north of the sensor, azimuth, and ground range if measured. Of bearings, only the newest."""
        seen, newest = [], {message.sensor: message for message in self._sightings}
        for message in self._sightings:
            for s in message.sightings:
                if s.azimuth is not None and (s.range_m is not None or newest[message.sensor] is message):
                    ground_m = None if s.range_m is None else s.range_m * math.cos(s.elevation or 0.0)
                    seen.append((*message.origin_m[:2], s.azimuth, ground_m))
        return seen[-_MOST_SIGHTINGS:]


def pixels(found: Centroids) -> list[tuple[float, float]]:
    return [(centroid.u_px, centroid.v_px) for centroid in found.centroids[:_MOST_SIGHTINGS]]
