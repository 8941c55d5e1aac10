"""Every driver against what real links do."""

import math
import random
import struct
import tracemalloc

import pytest

from hil.drivers import RangeReading
from hil.messages import SerialBytes
from hil.protocols import ee16, lightware, mavlink, pelco_d, ptu, siyi
from tests.serial_rig import GIMBALS, PROTOCOLS, RANGE_FINDERS, Rig


def busy(protocol, **settings):
    """A rig that is ranging, and has been told to look at pan 20°, tilt -10°."""
    rig = Rig(protocol, **settings).ready()
    rig.keep_firing()
    if protocol in GIMBALS:
        rig.point(20, -10)
    rig.run(1.5)
    return rig


def assert_in_service(rig, protocol, fewest=9, for_s=1):
    """From now on, readings come and every one is right."""
    rig.readings.clear()
    rig.run(for_s)
    if protocol in RANGE_FINDERS:
        assert len(rig.ranges) >= fewest
        assert set(rig.ranges) == {42.5}
    if protocol in GIMBALS:
        assert len(rig.angle_readings) >= fewest
        for _, pan, tilt in rig.angle_readings:
            assert (math.degrees(pan), math.degrees(tilt)) == pytest.approx((20, -10), abs=0.25)
        assert rig.angles_deg == pytest.approx((20, -10), abs=0.25)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_clean_link_has_no_errors(protocol):
    rig = busy(protocol)
    before = rig.driver.errors()
    assert_in_service(rig, protocol)
    assert rig.driver.errors() == before
    assert before["bad_frames"] == before["skipped_bytes"] == before["late_replies"] == 0
    assert rig.driver.identity
    assert not rig.driver.notes


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_frames_split_into_single_bytes(protocol):
    rig = busy(protocol)
    whole = rig.hear
    rig.hear = lambda data: [whole(bytes([byte])) for byte in data]
    assert_in_service(rig, protocol)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_garbage_is_counted_in_bounded_memory_and_service_resumes(protocol):
    rig, noise = busy(protocol), random.Random(3)
    tracemalloc.start()
    for _ in range(300):
        rig.driver.observe(SerialBytes(source="", stamp=rig.clock.now, sent=False, data=noise.randbytes(1000)))
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 30_000
    assert rig.driver.errors()["skipped_bytes"] > 280_000
    rig.run(2)
    assert_in_service(rig, protocol)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_damaged_frames_are_counted_and_never_believed(protocol):
    rig, frames = busy(protocol), iter(range(10**6))

    def damage(data, to_device):
        spoil = not to_device and len(data) > 6 and next(frames) % 7 == 0
        return data[:-3] + bytes([data[-3] ^ 0x80]) + data[-2:] if spoil else data

    rig.wire.damages.append(damage)
    assert_in_service(rig, protocol, fewest=5, for_s=4)
    assert rig.driver.errors()["bad_frames"] >= 2
    rig.wire.damages.clear()
    rig.run(1.5)
    assert_in_service(rig, protocol)


@pytest.mark.parametrize("protocol", RANGE_FINDERS)
@pytest.mark.parametrize("range_m", [None, 70_000.0])
def test_no_target_and_too_far_are_reported_as_nothing(protocol, range_m):
    rig = busy(protocol)
    rig.move_wall(range_m)
    rig.run(0.1)
    rig.readings.clear()
    rig.run(1)
    assert set(rig.ranges) == {None}


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("spacing_s", [0.0, 0.001])
@pytest.mark.parametrize("stall_s", [0.45, 1.3, 3.0])
def test_a_backlog_or_a_late_reply_is_never_passed_off_as_new(protocol, spacing_s, stall_s):
    """The wall recedes and the head turns steadily, so each reading shows when it was really made."""
    rig = Rig(protocol, limits=None).ready()
    rig.keep_firing()
    began = rig.clock.now
    rig.clock.every(0.005, lambda: rig.move_wall(10 + 10 * (rig.clock.now - began) / 1e9))
    if protocol in GIMBALS:
        rig.station.device.head.pan.turn(math.radians(10))
    rig.run(0.5)
    rig.readings.clear()
    rig.held = []
    rig.run(stall_s)
    rig.release(spacing_s)
    rig.run(1.5)
    assert rig.readings[-1].stamp > rig.clock.now - 0.15e9
    # A reply within its time-out is not late, and an EE 16 shot is allowed a second.
    allowed_s = {"benewake": 0.02, "mavlink": 0.04, "ee16": 1.0}.get(protocol, 0.33)
    for reading in rig.readings:
        made_s = (reading.range_m - 10 if isinstance(reading, RangeReading) else math.degrees(reading.pan)) / 10
        assert abs((reading.stamp - began) / 1e9 - made_s) < allowed_s
    errors = rig.driver.errors()
    assert errors["timeouts"] + errors["stale_readings"] > 0 or stall_s < allowed_s


@pytest.mark.parametrize("protocol", ["lightware", "ee16", "siyi", "pelco-d", "ptu"])
def test_replies_left_over_from_before_opening_are_not_readings(protocol):
    earlier = busy(protocol)
    rig = Rig(protocol)
    rig.hear(b"".join(message.data for message in earlier.traffic[-8:] if not message.sent))
    assert rig.readings == []
    assert rig.driver.errors()["unasked_replies"] > 0


def test_a_benewake_stream_from_before_opening_is_not_believed():
    earlier = busy("benewake")
    rig = Rig("benewake")
    rig.move_wall(7.0)
    rig.hear(b"".join(message.data for message in earlier.traffic[-8:]))
    rig.run(1)
    assert set(rig.ranges) == {7.0}


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_adapter_that_echoes(protocol):
    rig = busy(protocol, device={"adapter_echo": True})
    assert_in_service(rig, protocol)
    errors = rig.driver.errors()
    assert errors["bad_frames"] == errors["unasked_replies"] == 0
    assert errors["echoes"] > 0 or protocol == "ptu"


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_an_echo_alone_is_not_a_device(protocol):
    driver = Rig(protocol).make_driver()
    for now in range(0, 4_000_000_000, 10_000_000):
        driver.fire(now)
        data = driver.tick(now)
        for sent in (True, False):
            assert driver.observe(SerialBytes(source="", stamp=now, sent=sent, data=data)) == []
        assert not driver.ready


UNASKED = {
    "lightware": lightware.Frame(40, bytes(20)),
    "ee16": ee16.Frame(ee16.Id.FAULT, bytes([0, 0, 0, 0xBF])),
    "pelco-d": pelco_d.Command(2, pelco_d.Id.PAN, 18_000),
    "siyi": siyi.Frame(0x0B, b"\x00", siyi.REPLY),
    "mavlink": mavlink.Frame(mavlink.Attitude(5, *mavlink.quaternion(1, 1)), component=171),
}


@pytest.mark.parametrize("protocol", [*UNASKED, "ptu"])
def test_unasked_messages_between_replies(protocol):
    rig = busy(protocol, device={"general_reply": True} if protocol == "pelco-d" else None)
    unasked = b"!T" if protocol == "ptu" else UNASKED[protocol].encode()
    rig.wire.damages.append(lambda data, to_device: data if to_device else data + unasked)
    assert_in_service(rig, protocol)
    assert rig.driver.errors()["bad_frames"] == 0
    notes = {"ee16": ["the module reports a fault in its temperature"], "ptu": ["the tilt axis hit a limit"]}
    assert list(rig.driver.notes) == notes.get(protocol, [])


@pytest.mark.parametrize("asked_terse", [True, False])
@pytest.mark.parametrize("terse", [True, False])
@pytest.mark.parametrize("echo", [True, False])
def test_a_ptu_in_any_mode(asked_terse, terse, echo):
    rig = busy("ptu", options={"terse": asked_terse}, device={"terse": terse, "echo": echo, "step_arcsec": 23.1428})
    assert_in_service(rig, "ptu", fewest=5)


def test_a_ptu_that_does_not_know_its_bounds_is_still_driven():
    rig = Rig("ptu", {"terse": False})
    rig.wire.damages.append(lambda data, _: b"! Illegal command\r\n" if b"imum" in data else data)
    rig.run(2)
    rig.ready().point(20, -10)
    rig.run(2)
    assert_in_service(rig, "ptu", fewest=5)
    assert "the unit refused PL: Illegal command" in rig.driver.notes


def test_a_ptu_digit_lost_on_the_way_is_not_believed():
    rig = busy("ptu")
    good = ptu.Reply(text="-778").encode()
    replacements = iter([ptu.Reply(text="-78").encode()])
    rig.wire.damages.append(lambda data, to_device: next(replacements, good) if data == good else data)
    assert_in_service(rig, "ptu")
    assert rig.driver.errors()["bad_frames"] == 1


@pytest.mark.parametrize("steer_by", ["speed", "angle", None])
def test_an_inverted_siyi_is_recognised(steer_by):
    rig = busy("siyi", options={"steer_by": steer_by}, device={"inverted": True})
    assert_in_service(rig, "siyi")
    assert rig.driver.identity["mounting"] == "inverted"
    attitudes = [m.data for m in rig.traffic if not m.sent and m.data[7] == siyi.Id.ATTITUDE]
    assert struct.unpack_from("<2h", attitudes[-1], 8) == pytest.approx((200, -1700), abs=3)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("off_s", [0.7, 20.0])
def test_after_a_power_cycle_the_device_is_set_up_again(protocol, off_s):
    rig = busy(protocol, device={"echo": False} if protocol == "ptu" else None)
    rig.wire.unplug()
    rig.run(0.05)
    rig.readings.clear()
    rig.run(off_s)
    assert rig.readings == []
    assert not rig.driver.ready or off_s < 1
    rig.wire.plug()
    rig.run(3)
    assert_in_service(rig, protocol)
    if protocol == "mavlink":
        assert len(rig.angle_readings) >= 49


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_traffic_alone_gives_the_same_readings_again(protocol):
    rig, noise = Rig(protocol), random.Random(5)
    rig.wire.damages.append(lambda data, _: data if noise.random() > 0.02 else data[1:])
    rig.keep_firing()
    rig.run(4)
    rig.wire.unplug()
    rig.run(1)
    rig.wire.plug()
    rig.run(6)
    again = rig.make_driver()
    assert [reading for message in rig.traffic for reading in again.observe(message)] == rig.readings
    assert len(rig.readings) > 20


@pytest.mark.parametrize("baud", [9600, 115_200])
def test_a_reading_is_stamped_when_it_arrived_less_its_time_on_the_wire(baud):
    rig = Rig("ee16", baud=baud).ready()
    rig.fire()
    rig.run(0.1)
    (reading,) = rig.readings
    arrival = next(m.stamp for m in rig.traffic if not m.sent and m.data[4] == ee16.Id.SHOT)
    assert arrival - reading.stamp == pytest.approx(10 * 10 / baud * 1e9, abs=2)
