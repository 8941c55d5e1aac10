"""What may go out to a device, judged from the bytes that do."""

import math
from itertools import pairwise

import numpy as np
import pytest

from hil.drivers.gimbal import Limits
from hil.protocols import benewake, ee16, lightware, mavlink, pelco_d, ptu, siyi
from tests.serial_rig import GIMBALS, RANGE_FINDERS, Rig

PTU_STEP_DEG = 92.5714 / 3600


def limits(rate_dps, pan_deg, tilt_deg):
    pan, tilt = (span and (math.radians(span[0]), math.radians(span[1])) for span in (pan_deg, tilt_deg))
    return Limits(math.radians(rate_dps), pan, tilt)


def commanded_deg(frame):
    """The pan and the tilt that a frame asks for, each None if it does not."""
    match frame:
        case pelco_d.Command(_, pelco_d.Id.SET_PAN, value):
            return (value / 100 + 180) % 360 - 180, None
        case pelco_d.Command(_, pelco_d.Id.SET_TILT, value):
            return None, 180 - (value / 100 + 180) % 360
        case ptu.Command("PP", int(steps)):
            return -steps * PTU_STEP_DEG, None
        case ptu.Command("TP", int(steps)):
            return None, steps * PTU_STEP_DEG
        case siyi.Frame(siyi.Id.SET_ANGLES, data):
            return tuple(map(math.degrees, siyi.read_angles(data, False)))
        case mavlink.Frame(mavlink.SetAttitude() as message) if angles := mavlink.yaw_pitch(message):
            return tuple(map(math.degrees, angles))
    return None, None


def commands(rig, axis):
    return [(t, angle) for t, frame in rig.sent_frames() if (angle := commanded_deg(frame)[axis]) is not None]


def sweep(rig, duration_s):
    """The head's true pan and tilt every 50 ms."""
    path = []
    for _ in range(round(duration_s * 20)):
        rig.run(0.05)
        path.append(rig.angles_deg)
    return np.array(path)


def is_laser_command(frame):
    match frame:
        case ee16.Frame(id):
            return id != ee16.Id.MCU_VERSION
        case lightware.Frame(_, _, write):
            return write
        case benewake.Command(id):
            return id not in (benewake.Id.VERSION, benewake.Id.FORMAT)
        case siyi.Frame(id):
            return id in (siyi.Id.SET_LASER, siyi.Id.RANGE, siyi.Id.PUSH)
    return False


@pytest.mark.parametrize("protocol", ["lightware", "benewake", "ee16", "siyi"])
@pytest.mark.parametrize("armed", [False, True])
def test_no_laser_command_unless_armed(protocol, armed):
    rig = Rig(protocol, armed=armed)
    rig.keep_firing()
    rig.ready().run(1)
    rig.send(rig.driver.last_words())
    assert any(is_laser_command(frame) for _, frame in rig.sent_frames()) == armed


@pytest.mark.parametrize(
    ("protocol", "start"),
    [
        ("lightware", lightware.write(lightware.Id.STREAM, lightware.STREAM_DISTANCE, 4)),
        ("benewake", benewake.Command(benewake.Id.OUTPUT, b"\x01")),
        ("ee16", ee16.Frame(ee16.Id.CONTINUOUS)),
        ("siyi", siyi.Frame(siyi.Id.PUSH, bytes([2, 4]))),
    ],
)
def test_the_last_words_stop_the_laser(protocol, start):
    rig = Rig(protocol).ready()
    rig.pump = lambda: None
    shots = []
    rig.station.laser.measure = shots.append
    rig.tell(start, wait_s=1.5)
    assert shots
    rig.tell(rig.driver.last_words())
    shots.clear()
    rig.run(3)
    assert not shots


@pytest.mark.parametrize("protocol", [p for p in RANGE_FINDERS if p not in ("benewake", "mavlink")])
def test_a_shot_asked_for_during_an_outage_is_not_fired_after_it(protocol):
    rig = Rig(protocol).ready()
    rig.wire.unplug()
    rig.run(1.5)
    rig.fire()
    rig.run(1)
    rig.wire.plug()
    rig.run(3)
    assert rig.driver.ready
    assert rig.ranges == []


@pytest.mark.parametrize(("protocol", "options"), [*((p, {}) for p in GIMBALS), ("siyi", {"steer_by": "speed"})])
def test_the_last_words_halt_a_moving_head(protocol, options):
    rig = Rig(protocol, options).ready()
    rig.point(120, -40)
    rig.run(1)
    rig.pump = lambda: None
    rig.tell(rig.driver.last_words(), wait_s=0.8)
    path = sweep(rig, 1)
    assert np.ptp(path, axis=0).max() < 0.01
    assert 15 < path[0, 0] < 45


@pytest.mark.parametrize("protocol", GIMBALS)
def test_rate_and_travel_are_enforced_before_bytes_go_out(protocol):
    rig = Rig(protocol, limits=limits(15, (-20, 30), (-10, 5))).ready()
    for command in [
        (100, 80),
        (-100, -80),
        (0, 0, -500, -500),
        (math.nan, math.inf),
        (25, 0, 1e6, 1e6),
        (170, 80, 14, 14),
    ]:
        rig.point(*command)
        rig.run(4)
    for axis, (low, high) in enumerate([(-20, 30), (-10, 5)]):
        sent = commands(rig, axis)
        angles = [angle for _, angle in sent]
        assert (min(angles), max(angles)) == pytest.approx((low, high), abs=0.03)
        # One step of the coarsest protocol is allowed for rounding.
        assert all(abs(b - a) <= 15 * (t1 - t0) + 0.101 for (t0, a), (t1, b) in pairwise(sent))
    for _, frame in rig.sent_frames():
        if protocol == "mavlink" and isinstance(frame.message, mavlink.SetAttitude):
            assert max(abs(frame.message.yaw_rate), abs(frame.message.pitch_rate)) <= math.radians(15.001)


def test_steering_by_speed_keeps_to_the_limits_too():
    rig = Rig("siyi", {"steer_by": "speed"}, limits=limits(15, (-20, 30), (-10, 5))).ready()
    rig.point(100, -80)
    path = sweep(rig, 5)
    assert np.abs(np.diff(path[::4], axis=0)).max() / 0.2 < 15.5
    assert path[-1] == pytest.approx((30, -10), abs=0.2)
    assert np.abs(path).max(axis=0) == pytest.approx((30, 10), abs=0.3)


def test_steering_by_speed_stops_when_the_angles_stop_coming():
    rig = Rig("siyi", {"steer_by": "speed"}).ready()
    rig.point(170, 0)
    rig.run(0.5)
    rig.held = []
    rig.run(1)
    assert np.ptp(sweep(rig, 1)[:, 0]) < 0.01
    assert rig.angles_deg[0] < 40


@pytest.mark.parametrize("protocol", ["pelco-d", "siyi", "mavlink"])
def test_a_head_goes_the_long_way_rather_than_through_forbidden_travel(protocol):
    endless = {"model": "ZT30"} if protocol == "siyi" else {}
    rig = Rig(
        protocol, device=endless, limits=limits(60, (-170, 170), (-10, 10)), gimbal={"start_deg": [160, 0]}
    ).ready()
    rig.point(-160, 0)
    path = sweep(rig, 7)[:, 0]
    assert path[-1] == pytest.approx(-160, abs=0.1)
    assert path.max() < 161


@pytest.mark.parametrize("protocol", GIMBALS)
def test_travel_given_across_south_or_beyond_a_turn(protocol):
    rig = Rig(protocol, limits=limits(60, (270, 380), (-10, 10))).ready()
    rig.point(250, 0)
    assert sweep(rig, 4)[-1, 0] == pytest.approx(-90, abs=0.1)


@pytest.mark.parametrize(("protocol", "device", "gimbal", "pan", "tilt"), [
    ("ptu", {}, {}, 159, 31),
    ("siyi", {"model": "A8 mini"}, {}, 135, 25),
    ("mavlink", {}, {"pan_limits_deg": [-50, 50], "tilt_limits_deg": [-5, 15]}, 50, 15),
])  # fmt: skip
def test_the_limits_that_a_device_gives_are_kept_too(protocol, device, gimbal, pan, tilt):
    rig = Rig(protocol, device=device, gimbal=gimbal, armed=False).ready()
    rig.point(170, 80)
    rig.run(6)
    assert [max(angle for _, angle in commands(rig, axis)) for axis in (0, 1)] == pytest.approx([pan, tilt], abs=0.03)
    assert not rig.driver.notes


@pytest.mark.parametrize("protocol", GIMBALS)
def test_a_driver_without_limits_never_moves_the_head(protocol):
    rig = Rig(protocol, limits=None).ready()
    rig.point(20, 10)
    rig.run(1)
    assert rig.angle_readings
    assert commands(rig, 0) == commands(rig, 1) == []


@pytest.mark.parametrize("protocol", GIMBALS)
@pytest.mark.parametrize(("pan_reversed", "tilt_reversed"), [(True, False), (False, True)])
def test_axis_directions_and_zeros(protocol, pan_reversed, tilt_reversed):
    axes = {"pan_reversed": pan_reversed, "tilt_reversed": tilt_reversed, "pan_zero_deg": 30, "tilt_zero_deg": -5}
    plain, matched = Rig(protocol, axes).ready(), Rig(protocol, axes, device=axes).ready()
    for rig in (plain, matched):
        rig.point(20, -10)
        rig.run(3)
        assert np.degrees(rig.angle_readings[-1][1:]) == pytest.approx((20, -10), abs=0.1)
    assert plain.angles_deg == pytest.approx((10 if pan_reversed else 50, 5 if tilt_reversed else -15), abs=0.1)
    assert matched.angles_deg == pytest.approx((20, -10), abs=0.1)


@pytest.mark.parametrize(
    ("protocol", "baud", "options", "allowed_deg"),
    [
        ("mavlink", None, {}, 0.05),
        ("siyi", None, {}, 0.15),
        ("siyi", None, {"steer_by": "speed"}, 0.25),
        ("pelco-d", 115_200, {}, 0.1),
        ("pelco-d", 9600, {}, 0.25),
        ("ptu", 9600, {}, 0.3),
    ],
)
def test_a_moving_target_is_followed_without_lag(protocol, baud, options, allowed_deg):
    rig = Rig(protocol, options, baud=baud).ready()
    began = rig.clock.now

    def target():
        time_s = (rig.clock.now - began) / 1e9
        return 15 * time_s, -3 * time_s

    rig.clock.every(0.02, lambda: rig.point(*target(), 15, -3))
    rig.run(4)
    for _ in range(100):
        rig.run(0.013)
        assert rig.angles_deg == pytest.approx(target(), abs=allowed_deg)
