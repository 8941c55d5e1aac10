"""Files written by gpxpy and pymavlink, whole and damaged."""

import gzip
import math
import sys
from datetime import UTC, datetime

import gpxpy.gpx
import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from emulators.recordings.formats.quantities import Wanted
from emulators.recordings.loading import load_table
from emulators.recordings.poses import ATTITUDE, VELOCITY
from emulators.recordings.settings import RecordingSettings
from hil.errors import InputError

NOON = 1_709_294_400
POSES = Wanted((("latitude", "longitude"),), ("up", *VELOCITY, *ATTITUDE))
ANGLES = Wanted((("pan", "tilt"),))
RANGES = Wanted((("range",),))


@pytest.fixture
def read(save):
    def load(name, content, wanted=POSES, **settings):
        return load_table(RecordingSettings(recording=save(name, content), **settings), wanted)

    return load


def gpx(version="1.1"):
    document = gpxpy.gpx.GPX()
    document.waypoints.append(gpxpy.gpx.GPXWaypoint(1, 1, time=datetime.fromtimestamp(NOON, UTC)))
    for name, numbers in (("Höhe", range(3)), ("back", range(3, 5))):
        segment = gpxpy.gpx.GPXTrackSegment(
            [
                gpxpy.gpx.GPXTrackPoint(45 + k / 100, -14, 700 + k, datetime.fromtimestamp(NOON + k, UTC))
                for k in numbers
            ]
        )
        document.tracks.append(gpxpy.gpx.GPXTrack(name))
        document.tracks[-1].segments.append(segment)
    return document.to_xml(version)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.gpx", gpx()),
        ("A.GPX", gpx("1.0")),
        ("a.gpx", gpx().encode("utf-8-sig")),
        ("a.gpx", gpx().replace("\n", "\r\n").encode("utf-16")),
        ("a.gpx", gpx().replace("UTF-8", "windows-1252").encode("cp1252")),
        ("a.gpx", "\n  " + gpx()),
        ("a.gpx", gpx().replace("</time>", "</time><extensions><x:time>no</x:time></extensions>")),
        ("a.gpx.gz", gzip.compress(gpx().encode())),
    ],
    ids=range(8),
)
def test_gpx_in_every_form(read, name, content):
    table = read(name, content)
    assert table.columns["time"].tolist() == [(NOON + k) * 10**9 for k in range(5)]
    assert np.degrees(table.columns["latitude"]) == pytest.approx([45 + k / 100 for k in range(5)])
    assert table.columns["up"].tolist() == [700, 701, 702, 703, 704]
    assert table.flaws.warnings() == []
    assert len(read(name, content, keep={"track": "höhe"})) == 3


def test_a_gpx_track_is_chosen_by_number(read):
    assert read("a.gpx", gpx(), keep={"track": [2]}).columns["up"].tolist() == [703, 704]


def test_a_cut_gpx_file_gives_its_whole_points(read):
    table = read("a.gpx", gpx()[: gpx().index("704") + 2])
    assert (len(table), table.flaws.counts) == (4, {"damaged_rows": 1})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gpx().replace("</ele>", "</el>", 1), r"line \d+: not well-formed XML: mismatched tag"),
        (gpx().replace('lat="45.01"', 'lat="145"'), r"line \d+: lat '145' is not a number within ±90"),
        (gpx().replace("2024-03-01T12:00:01Z", "soon"), r"line \d+: time 'soon'"),
        (gpx().replace("time>", "cmt>"), "no rows to play; 5 rows left out as unusable"),
        ("<gpx><wpt/></gpx>", "holds no track"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "declares an entity"),
        ("<a>" * 200, "nested deeper"),
    ],
    ids=range(7),
)
def test_bad_gpx_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read("a.gpx", content)


def record(time_s, message, system=1, version=2, signed=False):
    link = mav.MAVLink(None, system, 1)
    link.signing.secret_key, link.signing.sign_outgoing = bytes(32), signed
    return round((NOON + time_s) * 1e6).to_bytes(8, "big") + message.pack(link, force_mavlink1=version == 1)


def position(boot_ms, k=0):
    return mav.MAVLink_global_position_int_message(
        boot_ms, 450_000_000 + k, 140_000_000, 700_000, 5000, 100, 200, 300, 0
    )


def flight(count=20, delay=lambda k: 0.0, boot=lambda k: 5000 + 500 * k, **framing):
    """Every half second: an attitude that turns through south, a position and a mount's angles."""
    return [
        record(k / 2 + delay(k), message, **framing)
        for k in range(count)
        for message in (
            mav.MAVLink_attitude_message(boot(k), 0.1, 0.2, math.remainder(3 + k / 10, math.tau), 0, 0, 0),
            position(boot(k), k),
            mav.MAVLink_mount_status_message(0, 0, -3000, 0, 100 * k),
        )
    ]


@pytest.mark.parametrize("framing", [{"version": 1}, {}, {"signed": True}])
@pytest.mark.parametrize(("name", "pack"), [("a.tlog", bytes), ("a.tlog.gz", gzip.compress)])
def test_a_log_gives_poses_and_angles(read, framing, name, pack):
    content = pack(b"".join(flight(**framing)))
    poses, angles = read(name, content), read(name, content, ANGLES)
    assert [poses.columns[key][0] for key in ("up", "ve", "vn", "vu", "pitch")] == pytest.approx([700, 2, 1, -3, 0.2])
    assert poses.columns["yaw"] == pytest.approx(3 + np.arange(20) / 10)
    assert np.degrees([angles.columns["pan"][7], angles.columns["tilt"][7]]) == pytest.approx([7, -30])
    assert poses.flaws.warnings() == []


@pytest.mark.parametrize("wanted", [POSES, ANGLES])
def test_the_radios_jitter_is_removed_across_a_restart(read, wanted):
    log = flight(delay=lambda k: k % 3 * 0.15, boot=lambda k: 5000 + 500 * k if k < 10 else 500 * (k - 10))
    table = read("a.tlog", b"".join(log), wanted)
    assert (table.columns["time"] - NOON * 10**9) / 1e9 == pytest.approx(np.arange(20) / 2, abs=2e-6)
    assert table.flaws.counts == {"restarts": 1}


def test_damage_loses_only_the_frames_that_it_touches(read):
    log = flight()
    log[4] = log[4][:20] + b"\xff" + log[4][21:]
    log[9] = log[9][:15]
    log[30] = b"noise" * 9 + log[30]
    log[-1] = log[-1][:-3]
    table = read("a.tlog", b"".join(log))
    assert np.rint(np.degrees(table.columns["latitude"]) * 1e7 - 45e7).tolist() == [0, *range(2, 20)]
    assert table.flaws.counts == {"damaged_rows": 4}


def test_one_vehicle_of_several_must_be_chosen(read):
    content = b"".join(a + b for a, b in zip(flight(), flight(system=7, boot=lambda k: 90_000 + 500 * k), strict=True))
    with pytest.raises(InputError, match=r"holds system 1, 7; choose one, as in keep = \{ system = \[1\] \}"):
        read("a.tlog", content)
    assert read("a.tlog", content, keep={"system": 7}).flaws.counts == {"filtered_rows": 20}


def test_a_gimbal_devices_attitude_is_made_relative_to_the_vehicle(read):
    def status(yaw, flags):
        level = (math.cos(yaw / 2), 0, 0, math.sin(yaw / 2))
        return mav.MAVLink_gimbal_device_attitude_status_message(0, 0, 0, flags, level, 0, 0, 0, 0)

    log = [record(t, mav.MAVLink_attitude_message(1000 + 1000 * t, 0, 0.2, 1.0, 0, 0, 0)) for t in range(2)]
    log += [record(2, status(0, mav.GIMBAL_DEVICE_FLAGS_YAW_IN_VEHICLE_FRAME))]
    log += [record(3, status(1, mav.GIMBAL_DEVICE_FLAGS_YAW_IN_EARTH_FRAME))]
    table = read("a.tlog", b"".join(log), ANGLES)
    assert [*table.columns["pan"], *table.columns["tilt"]] == pytest.approx([0, 0, -0.2, -0.2], abs=1e-6)


def test_a_distance_sensor_gives_ranges_and_misses(read):
    log = [
        record(t, mav.MAVLink_distance_sensor_message(0, 10, 5000, cm, 0, 0, 0, 0)) for t, cm in enumerate((250, 5001))
    ]
    assert read("a.tlog", b"".join(log), RANGES).columns["range"] == pytest.approx([2.5, math.nan], nan_ok=True)


def test_a_log_without_what_is_needed_is_refused(read):
    with pytest.raises(InputError, match="holds no DISTANCE_SENSOR message"):
        read("a.tlog", b"".join(flight()), RANGES)
    with pytest.raises(InputError, match="holds no GLOBAL_POSITION_INT message"):
        read("a.tlog", b"time_s,east_m\n")
    with pytest.raises(InputError, match="can drive a target, a platform, a gimbal or a range finder"):
        read("a.tlog", b"", Wanted((("u", "v"),)))


def test_a_missing_pymavlink_gives_its_install_line(read, monkeypatch):
    monkeypatch.setitem(sys.modules, mav.__name__, None)
    with pytest.raises(InputError, match=r"pip install .*\[mavlink\]"):
        read("a.tlog", b"")
