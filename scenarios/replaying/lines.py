"""Real devices in a replay: their recorded bytes go through the driver's decoder again, and no port is opened."""

from collections import deque
from typing import Any

from msgspec.structs import replace

from emulators.faults.base import ReportFault
from emulators.real.port import Port, RealDevice
from hil.bus import Bus
from hil.clock import SECOND
from hil.drivers.base import AngleReading, RangeReading
from hil.drivers.table import DRIVERS
from hil.errors import InputError
from hil.messages import Angles, Message, Range, SerialBytes
from hil.serial.wire import Wire
from scenarios.assembly import Assembly
from scenarios.kinds import SOURCES
from scenarios.loading.loader import Problems, check_part
from scenarios.replaying.casting import DEVICES, LINE_KEYS, Casting

_READINGS_KEPT = 10_000
_LONGEST_WAIT = 5 * SECOND
# Bytes lost or added on the way move a reading's stamp by their time on the wire.
_SAME_READING = SECOND // 100


class Line:
    """One port's traffic, and the readings in it.

    A recorded report says where among the other inputs a reading was delivered, and which readings answered a shot.
    Its values are taken from the bytes. `decoded` are the devices whose reports are made so.
    """

    def __init__(self, port: Port, altered: bool, decoded: set[str], start: int) -> None:
        self.source = port.connection.source
        self.wire = Wire()
        self.decoded = decoded
        self.devices = [device.name for device in port.devices]
        self._driver = port.make_driver()
        self._undamaged = port.make_driver()
        self._altered = altered
        self._start = start
        self._gimbal = next((d.name for d in port.devices if d.reports is Angles and d.name in decoded), None)
        self._laid_on = any(getattr(device.settings, "reference_m", None) for device in port.devices)
        self._readings: dict[type, deque[Any]] = {
            kind: deque(maxlen=_READINGS_KEPT) for kind in (AngleReading, RangeReading)
        }
        self._latest = -(2**63)

    def hear(self, traffic: SerialBytes, bus: Bus | None) -> None:
        """Take recorded bytes, through any faults that the replay adds. With no `bus`, only catch up."""
        early = traffic.stamp <= self._start
        if traffic.sent and self._altered:
            # A live driver asks again for a reply that it lost. This one cannot, and would wait for it ever after.
            self._driver.await_as(self._undamaged)
        self._undamaged.observe(traffic)
        if not (traffic.sent or early or bus is None):
            data = self.wire.carry(traffic.data, to_device=False)
            self._altered |= data != traffic.data
            if not data:
                return
            traffic = replace(traffic, data=data)
        if bus is not None:
            bus.publish(traffic)
        for reading in self._driver.observe(traffic):
            if not isinstance(reading, AngleReading):
                self._readings[RangeReading].append(reading)
            elif not self._altered:
                self._readings[AngleReading].append(reading)
            elif bus is not None and self._gimbal and not early and reading.stamp > self._latest:
                # The readings are no longer those of the run, so they do not wait for its reports.
                self._latest = reading.stamp
                angles = Angles(source=self._gimbal, stamp=reading.stamp, pan=reading.pan, tilt=reading.tilt)
                bus.report(angles, traffic.arrival)

    def report(self, recorded: Message) -> Message | None:
        """The report that the bytes give in place of a recorded one; None if they give none."""
        readings = self._readings[AngleReading if isinstance(recorded, Angles) else RangeReading]
        slack = _SAME_READING if self._altered else 0
        # A miss is reported at once, and may overtake a hit that is waiting for its gimbal's angles.
        oldest = recorded.stamp - (slack if isinstance(recorded, Angles) else _LONGEST_WAIT)
        while readings and readings[0].stamp < oldest:
            readings.popleft()
        near = (reading for reading in readings if abs(reading.stamp - recorded.stamp) <= slack)
        reading = min(near, key=lambda reading: abs(reading.stamp - recorded.stamp), default=None)
        if reading is None:
            return None
        readings.remove(reading)
        if isinstance(recorded, Angles):
            return replace(recorded, stamp=reading.stamp, pan=reading.pan, tilt=reading.tilt)
        assert isinstance(recorded, Range)
        # A wall's error was laid on the simulated range, which takes the beam's true aim to work out.
        range_m = recorded.range_m if self._laid_on and reading.range_m is not None else reading.range_m
        return replace(recorded, stamp=reading.stamp, range_m=range_m)


def recorded_lines(casting: Casting) -> tuple[list[Line], list[str]]:
    """A line for each port whose driver may be used, with its wire handed to the stand-ins, and notes on the rest."""
    scenario, notes, problems = casting.scenario, [], Problems()
    real = Assembly(scenario, casting.timeline.opening.armed)
    altered = set()
    for part in scenario.parts.values():
        table = casting.document.tables[part.section][part.name]
        if part.section not in DEVICES or "port" not in SOURCES.get(part.kind, {}) or "port" not in table:
            continue
        if LINE_KEYS.intersection(casting.changed_keys(part.section, part.name)):
            altered.add(part.name)
        protocol = str(table.get("protocol"))
        try:
            if not (protocol in DRIVERS or casting.trust or casting.is_users(part.section, part.name, "protocol")):
                raise InputError(f"the timeline names the driver '{protocol}', which is imported only with --trust")
            if "recording" in table or not (built := check_part(part.section, part.name, casting.document, problems)):
                raise InputError(casting.document.problem(*problems[-1]) if problems else "it has a recording too")
            # Constructors open nothing, and these devices are never prepared.
            real.build([built])
        except InputError as error:
            if part.name in altered:
                raise
            notes.append(f"{part.name}: its reports are played as recorded, not decoded from its bytes: {error}")
    faulted = _with_recorded_report_faults(casting)
    lines = []
    for port in dict.fromkeys(device.port for device in real.of_type(RealDevice)):
        names = {device.name for device in port.devices}
        line = Line(port, not altered.isdisjoint(names), names - faulted, casting.timeline.start)
        if not any(topic.source == line.source and topic.kind is SerialBytes for topic in casting.timeline.topics):
            continue
        for name in sorted(names & faulted):
            cause = f"{name}: its reports are played as recorded, not decoded from its bytes: faults had changed them"
            if name in altered:
                raise InputError(cause)
            notes.append(cause)
        for name in line.decoded:
            casting.pasts[name].wire = line.wire
        lines.append(line)
    return lines, notes


def _with_recorded_report_faults(casting: Casting) -> set[str]:
    """The devices whose recorded reports are not what their bytes said. A user's own fault may have done anything."""
    return {
        device
        for part in casting.scenario.parts.values()
        if part.section == "faults" and part.name in casting.pasts
        if issubclass(part.component, ReportFault) or ":" in part.kind
        for device in part.settings.on
    }
