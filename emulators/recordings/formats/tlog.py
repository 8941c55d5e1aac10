"""Reads a MAVLink telemetry log: frames of MAVLink 1 or 2, each after the Unix microsecond at which it was received.

pymavlink checks and decodes the frames. Those of no use here are never decoded, which is most of a log.
"""

import math
from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emulators.recordings.formats.files import Stream
from emulators.recordings.formats.quantities import Wanted
from emulators.recordings.formats.table import Collector, Flaws, Table
from emulators.recordings.settings import RecordingSettings
from hil.errors import InputError, SettingError
from hil.frames import Array, pan_tilt, turned
from hil.plugins import import_extra
from hil.protocols import mavlink

_V1, _V2 = 0xFE, 0xFD
_STAMP_BYTES = 8
_LONGEST_RECORD = _STAMP_BYTES + 280
# A file with no frame in this many bytes is not a log.
_LONGEST_NOISE = 1_000_000
# The autopilot's clock has restarted when it steps back by more than this.
_RESTART_S = 2.0
# The link's least delay is found afresh over stretches this long, which follows the clocks' drift.
_STRETCH_S = 60.0
_CENTIDEGREE = math.pi / 18_000
_MOST_ROLL = math.radians(1.0)
_DAMAGE = "of every kind, whether played or not"

Columns = dict[str, Array]


class _Message(NamedTuple):
    quantities: tuple[str, ...]
    values: Callable[[Any], tuple[float, ...]]


def _position(m: Any) -> tuple[float, ...]:
    place = math.radians(m.lat / 1e7), math.radians(m.lon / 1e7), m.alt / 1e3
    return *place, m.vy / 100, m.vx / 100, -m.vz / 100, (m.alt - m.relative_alt) / 1e3


def _gimbal_attitude(m: Any) -> tuple[float, ...]:
    yaw, pitch = mavlink.yaw_pitch(mavlink.Attitude(0, *m.q)) or (math.nan, math.nan)
    return yaw, pitch, mavlink.yaw_is_from_north(m.flags)


def _distance(m: Any) -> tuple[float, ...]:
    report = mavlink.Distance(0, m.min_distance, m.max_distance, m.current_distance, quality=m.signal_quality)
    return mavlink.read_range(report) or math.nan, m.id


_MESSAGES = {
    "GLOBAL_POSITION_INT": _Message(("latitude", "longitude", "up", "ve", "vn", "vu", "home"), _position),
    "ATTITUDE": _Message(("yaw", "pitch", "roll"), lambda m: (m.yaw, m.pitch, m.roll)),
    "MOUNT_STATUS": _Message(
        ("pan", "tilt", "roll"), lambda m: tuple(_CENTIDEGREE * a for a in (m.pointing_c, m.pointing_a, m.pointing_b))
    ),
    "GIMBAL_DEVICE_ATTITUDE_STATUS": _Message(("pan", "tilt", "from_north"), _gimbal_attitude),
    "DISTANCE_SENSOR": _Message(("range", "id"), _distance),
}
# The autopilot's own stamps on these time everything else.
_TIMED = ("GLOBAL_POSITION_INT", "ATTITUDE")
# The messages that can supply a quantity, the best first.
_SOURCES = {
    "latitude": ("GLOBAL_POSITION_INT",),
    "pan": ("GIMBAL_DEVICE_ATTITUDE_STATUS", "MOUNT_STATUS"),
    "range": ("DISTANCE_SENSOR",),
}


def read_tlog(path: Path, wanted: Wanted, settings: RecordingSettings) -> Table:
    """A vehicle's poses, its gimbal's angles or its range finder's readings."""
    sources = next((_SOURCES[group[0]] for group in wanted.either if group[0] in _SOURCES), None)
    if sources is None:
        raise InputError(f"{path}: a MAVLink log can drive a target, a platform, a gimbal or a range finder")
    flaws = Flaws("message")
    logs = _read_messages(path, {*sources, *_TIMED}, flaws)
    source = next((name for name in sources if len(logs[name]["time"])), None)
    if source is None:
        raise InputError(f"{path}: holds no {' or '.join(sources)} message")
    table = Table(path, logs[source], flaws)
    _choose_sender(table, settings)
    system = table.columns["system"][0]
    for name in _TIMED:
        if name != source:
            logs[name] = {key: column[logs[name]["system"] == system] for key, column in logs[name].items()}
    _remove_delays([logs[name] for name in _TIMED], [] if source in _TIMED else [table.columns], flaws)
    if source == "GLOBAL_POSITION_INT":
        _raise_to_home(table)
        table.columns |= _attitudes(logs["ATTITUDE"], table.columns["time"])
    elif source == "GIMBAL_DEVICE_ATTITUDE_STATUS":
        _relative_to_vehicle(table.columns, _attitudes(logs["ATTITUDE"], table.columns["time"]))
    elif source == "MOUNT_STATUS" and (roll := np.abs(table.columns["roll"]).max()) > _MOST_ROLL:
        flaws.notes.append(f"the mount rolls by up to {math.degrees(roll):.0f}°, which a two-axis gimbal leaves out")
    table.columns = {name: column for name, column in table.columns.items() if name in wanted.names}
    return table


def _read_messages(path: Path, names: set[str], flaws: Flaws) -> dict[str, Columns]:
    dialect = import_extra("pymavlink.dialects.v20.ardupilotmega", "mavlink")
    decoder, kinds = dialect.MAVLink(None), dialect.mavlink_map
    logs = {name: Collector(path, ["time", "order", "boot", "system", *_MESSAGES[name].quantities]) for name in names}
    for order, (received_s, number, frame, checked) in enumerate(_frames(path, flaws)):
        if (kind := kinds.get(number)) is None:
            continue
        checksum = dialect.x25crc(frame[1:checked] + bytes((kind.crc_extra,))).crc
        if checksum != int.from_bytes(frame[checked : checked + 2], "little"):
            flaws.count("damaged_rows", 1, _DAMAGE)
        elif kind.msgname in logs:
            message = decoder.decode(bytearray(frame))
            boot_s = getattr(message, "time_boot_ms", 0) / 1e3
            values = _MESSAGES[kind.msgname].values(message)
            logs[kind.msgname].add(received_s, order, boot_s, message.get_srcSystem(), *values)
    return {name: log.columns() for name, log in logs.items()}


def _frames(path: Path, flaws: Flaws) -> Iterator[tuple[float, int, bytes, int]]:
    """Each frame's time of receipt, message number, bytes, and the place of its checksum."""
    stream, data, at, noise = Stream(path), b"", 0, 0
    for block in chain(stream.blocks(), [b""]):
        data, at = data[at:] + block, 0
        while at < len(data) - (2 * _LONGEST_RECORD if block else 0):
            start = at + _STAMP_BYTES
            checked = end = 0
            if _begins_record(data, at):
                v2 = data[start] == _V2
                checked = data[start + 1] + (10 if v2 else 6)
                end = start + checked + 2 + (13 if v2 and data[start + 2] & 1 else 0)
            # A frame that lost bytes would swallow the head of the next, so a doubtful one is searched too.
            if end and end <= len(data):
                number = int.from_bytes(data[start + 7 : start + 10], "little") if v2 else data[start + 5]
                yield int.from_bytes(data[at:start], "big") / 1e6, number, data[start:end], checked
                if end == len(data) or _begins_record(data, end):
                    at, noise = end, 0
                    continue
            at, noise = at + 1, noise + 1
            flaws.count("damaged_rows", noise == 1, _DAMAGE)
            if noise > _LONGEST_NOISE:
                raise InputError(f"{path}: is not a MAVLink telemetry log: {noise - 1:,} bytes on end hold no frame")
    flaws.count("damaged_rows", stream.cut and not noise, "the file ends early")


def _begins_record(data: bytes, at: int) -> bool:
    """A stamp from before the year 2200, then the first byte of a frame and room for the shortest."""
    return at + 16 <= len(data) and data[at + 8] in (_V1, _V2) and data[at] == 0 and data[at + 1] < 0x1A


def _choose_sender(table: Table, settings: RecordingSettings) -> None:
    keys = [key for key in ("system", "id") if key in table.columns]
    for key in settings.keep.keys() - keys:
        raise SettingError(f"keep.{key}", f"this log is filtered by {' or '.join(keys)}")
    for key in keys:
        present = np.unique(table.columns[key]).astype(int).tolist()
        chosen = [number for number in present if str(number) in map(str, settings.keep.get(key, present))]
        if len(chosen) != 1:
            raise InputError(
                f"{table.path}: holds {key} {', '.join(map(str, present))}; "
                f"choose one, as in keep = {{ {key} = [{present[0]}] }}"
            )
        table.discard(table.columns[key] != chosen[0], "filtered_rows", f"another {key}")


def _remove_delays(timed: list[Columns], others: list[Columns], flaws: Flaws) -> None:
    """Replace times of receipt by times of measurement, still as Unix times.

    A radio delays frames by varying amounts, up to a second or more. The autopilot's clock has no such jitter, and
    the least delayed frames tie it to Unix time. A message without that clock shares its nearest neighbour's delay.
    """
    order, received, boot = (np.concatenate([log[key] for log in timed]) for key in ("order", "time", "boot"))
    rank = np.argsort(order)
    order, received, boot = order[rank], received[rank], boot[rank]
    if not boot.any():
        return
    restarts = np.flatnonzero(np.diff(boot) < -_RESTART_S) + 1
    for index in restarts:
        flaws.count("restarts", 1, f"the autopilot's, first at {received[index]:.1f} s; the log's own clock bridges it")
    delays = received - boot
    for first, last in pairwise([0, *restarts, len(boot)]):
        clock, offsets = boot[first:last], delays[first:last]
        stretches = np.array_split(np.argsort(clock), min(max(round(np.ptp(clock) / _STRETCH_S), 1), len(clock)))
        quickest = [stretch[offsets[stretch].argmin()] for stretch in stretches]
        offsets -= np.interp(clock, clock[quickest], offsets[quickest])
    for log in timed + others:
        after = np.minimum(np.searchsorted(order, log["order"]), len(order) - 1)
        before = np.maximum(after - 1, 0)
        nearest = np.where(
            np.abs(log["time"] - received[before]) < np.abs(log["time"] - received[after]), before, after
        )
        log["time"] = log["time"] - delays[nearest]


def _raise_to_home(table: Table) -> None:
    """Until ArduPilot has set its home, it gives the height above the ground as the height above sea level."""
    columns = table.columns
    homed = np.flatnonzero(columns["home"])
    early = np.flatnonzero((columns["home"] == 0) & (columns["latitude"] != 0))
    if homed.size and early.size:
        columns["up"][early] += columns["home"][homed[np.minimum(np.searchsorted(homed, early), homed.size - 1)]]
        table.flaws.notes.append(f"{early.size:,} positions from before home was set are raised by the home's height")


def _attitudes(log: Columns, times: Array) -> Columns:
    """The vehicle's attitude at these times; nothing if the log has none."""
    rows = np.flatnonzero(np.isfinite(log["yaw"] + log["pitch"] + log["roll"]))
    rows = rows[np.argsort(log["time"][rows])]
    names = ("yaw", "pitch", "roll") if rows.size else ()
    return {name: np.interp(times, log["time"][rows], np.unwrap(log[name][rows])) for name in names}


def _relative_to_vehicle(gimbal: Columns, vehicle: Columns) -> None:
    """A gimbal device gives its pitch from the horizon, and its yaw from north or from the vehicle's heading."""
    for row, (yaw, pitch, roll) in enumerate(zip(*vehicle.values(), strict=True)):
        azimuth = gimbal["pan"][row] + (0.0 if gimbal["from_north"][row] else yaw)
        sight = turned(azimuth, gimbal["tilt"][row])[:, 0]
        gimbal["pan"][row], gimbal["tilt"][row] = pan_tilt(sight.dot(turned(yaw, pitch, roll)))
