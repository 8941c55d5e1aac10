"""Real range finders and gimbals on a bench, each over a pseudo-terminal to an impersonator in another thread."""

import math
import os
import time
from contextlib import ExitStack

import numpy as np
import pytest

from emulators.faults.wire import CorruptBytes, Disconnect, LostBytes
from emulators.motion.targets import FlownTarget
from emulators.real.gimbal import RealGimbal
from emulators.real.range_finder import RealRangeFinder
from emulators.world import World
from hil.clock import SECOND, nanoseconds
from hil.component import Bench
from hil.drivers import AngleReading
from hil.errors import InputError, SettingError
from hil.messages import Angles, Fire, Point, Range, SerialBytes
from hil.pacing import Pacer
from hil.plugins import import_class
from hil.protocols import ee16, lightware, siyi
from scenarios.kinds import KINDS
from tests.serial_rig import ServedDevice


class Desk:
    def __init__(self, link, stack):
        self.link = link
        self.bench, self.world = Bench(armed=True), World(end=3600 * SECOND)
        self.clock = self.bench.clock
        self.components, self.messages = [], []
        self.bench.bus.tap(self.messages.append)
        self._pacer = Pacer(self.clock, self.bench.inbox)
        self._stack = stack

    def plug_in(self, protocol, **settings):
        return self._stack.enter_context(ServedDevice(protocol, self.link, **settings))

    def add(self, kind, name, **settings):
        if kind in (RealGimbal, RealRangeFinder):
            settings.setdefault("port", str(self.link))
        self.components.append(kind(name, kind.Settings(**settings), self.bench, self.world))
        self._stack.callback(self.components[-1].close)
        return self.components[-1]

    def start(self):
        for component in self.components:
            component.prepare()
        for component in self.components:
            component.start()

    def keep_firing(self):
        self.clock.every(0.1, lambda: self.bench.bus.publish(Fire(source="test", to="lrf", stamp=self.clock.now)))

    def run(self, duration_s):
        self._pacer.run_until(self.clock.now + nanoseconds(duration_s))

    def run_until(self, condition):
        deadline = self.clock.now + 30 * SECOND
        while not condition():
            assert self.clock.now < deadline
            self.run(0.05)

    def of(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]


@pytest.fixture
def desk(tmp_path):
    with ExitStack() as stack:
        yield Desk(tmp_path / "port", stack)


@pytest.mark.parametrize("protocol", ["lightware", "benewake", "ee16", "siyi", "mavlink"])
def test_each_shot_gives_one_fresh_reading(desk, protocol):
    desk.plug_in(protocol)
    desk.add(RealRangeFinder, "lrf", protocol=protocol)
    desk.start()
    desk.keep_firing()
    desk.run_until(lambda: len(desk.of(Range)) >= 4)
    assert len(desk.of(Range)) <= len(desk.of(Fire))
    for shot, report in zip(desk.of(Fire), desk.of(Range), strict=False):
        assert shot.stamp <= report.stamp < report.arrival
        assert report.range_m == 42.5


def test_a_long_wait_for_time_zero_leaves_the_laser_on(desk):
    desk.plug_in("siyi")
    head = desk.add(RealGimbal, "head", protocol="siyi")
    desk.add(RealRangeFinder, "lrf", protocol="siyi")
    head.prepare()
    time.sleep(0.8)
    head.start()
    desk.keep_firing()
    desk.run_until(lambda: desk.of(Range))
    assert desk.of(Range)[0].range_m == 42.5


def test_the_benchs_own_lateness_is_not_blamed_on_the_device(desk):
    desk.plug_in("pelco-d")
    head = desk.add(RealGimbal, "head", protocol="pelco-d", options={"timeout_s": 1.0, "silence_s": 1.0})
    desk.start()
    desk.clock.at(SECOND // 5, time.sleep, 1.5)
    desk.run_until(lambda: desk.of(Angles) and desk.of(Angles)[-1].stamp > 1.8 * SECOND)
    assert head.outages() == []
    assert head.metrics()["timeouts"] == head.metrics()["late_replies"] == 0


def test_a_walls_error_and_misses_are_laid_on_the_simulated_range(desk):
    device = desk.plug_in("ee16")
    desk.add(FlownTarget, "aircraft", position_m=(0, 2000, 0), velocity_mps=(0, 200, 0))
    laser = desk.add(RealRangeFinder, "lrf", protocol="ee16", reference_m=42.0)
    desk.start()
    desk.keep_firing()
    desk.run_until(lambda: len(desk.of(Range)) >= 3)
    for report in desk.of(Range):
        assert report.range_m == pytest.approx(2000 + 200 * report.stamp / SECOND + 0.5)
    device.move_wall(None)
    desk.run_until(lambda: desk.of(Range)[-1].range_m is None)
    device.move_wall(42.5)
    desk.run_until(lambda: desk.of(Range)[-1].range_m is not None)
    desk.world.targets.clear()
    desk.run_until(lambda: desk.of(Range)[-1].range_m is None)
    assert laser.metrics()["returns"] == sum(report.range_m is not None for report in desk.of(Range))


def test_a_gimbal_starts_on_its_cue_and_a_frame_waits_for_the_report_after_it(desk):
    device = desk.plug_in("mavlink")
    head = desk.add(
        RealGimbal, "head", protocol="mavlink", start_deg=(-170, 5), options={"rate_hz": 20}, max_rate_dps=90
    )
    desk.start()
    assert device.angles_deg == pytest.approx((-170, 5), abs=0.3)
    desk.bench.bus.publish(Point(source="test", to="head", stamp=0, pan=math.radians(170), tilt=0))
    seen = {}
    desk.clock.every(
        0.013, lambda: head.when_known(desk.clock.now, lambda time: seen.update({time: head.angles(time)[0]}))
    )
    desk.run_until(lambda: abs(math.degrees(desk.of(Angles)[-1].pan) - 170) < 0.1 if desk.of(Angles) else False)
    stamps, pans = np.array([(report.stamp, report.pan % math.tau) for report in desk.of(Angles)]).T
    assert list(seen) == sorted(seen)
    # A frame that timed out, on a machine that stalled, holds the last report instead.
    agree = [abs(math.remainder(pan - np.interp(time, stamps, pans), math.tau)) < 1e-9 for time, pan in seen.items()]
    assert np.mean(agree) > 0.5
    assert len({round(pan, 4) for pan in seen.values()}) > len(stamps)


def test_an_encoder_bias_shifts_the_commands_as_well_as_the_reports(desk):
    device = desk.plug_in("mavlink")
    desk.add(RealGimbal, "head", protocol="mavlink")
    desk.add(import_class(KINDS["faults"]["bias"]), "slip", on="head", pan_deg=2.0)
    desk.start()
    desk.bench.bus.publish(Point(source="test", to="head", stamp=0, pan=math.radians(5), tilt=0))
    desk.run_until(lambda: desk.of(Angles) and abs(math.degrees(desk.of(Angles)[-1].pan) - 5) < 0.01)
    assert device.angles_deg[0] == pytest.approx(3, abs=0.3)


def test_a_silent_device_stalls_neither_the_clock_nor_the_frames(desk, caplog):
    near, far = os.openpty()
    head = desk.add(RealGimbal, "head", protocol="pelco-d", port=os.ttyname(far))
    desk.start()
    seen = []
    head.when_known(0, lambda time: seen.append(desk.clock.now))
    desk.run(0.6)
    assert seen == [SECOND // 2]
    assert head.outages() == [(0, desk.clock.now)]
    assert "did not answer" in caplog.text
    assert any("hil probe" in warning for warning in head.warnings())
    head.close()
    os.close(near)
    os.close(far)


def test_a_gimbal_and_its_laser_share_a_port_and_every_byte_is_on_the_bus(desk):
    with ServedDevice("siyi", desk.link) as device:
        head = desk.add(RealGimbal, "head", protocol="siyi", start_deg=(3, -2))
        laser = desk.add(RealRangeFinder, "lrf", protocol="siyi", mount="head")
        desk.start()
        desk.keep_firing()
        desk.run_until(lambda: len(desk.of(Range)) >= 3 and len(desk.of(Angles)) >= 10)
        laser.close()
        head.close()
    traffic = desk.of(SerialBytes)
    assert b"".join(message.data for message in traffic if message.sent) == device.heard
    assert {report.range_m for report in desk.of(Range)} == {42.5}
    assert device.heard.endswith(
        siyi.Frame(siyi.Id.SET_LASER, b"\0").encode() + siyi.Frame(siyi.Id.SPEED, bytes(2)).encode()
    )
    driver = head.port.make_driver()
    again = [r for message in traffic for r in driver.observe(message) if isinstance(r, AngleReading)]
    reported = [(report.stamp, report.pan, report.tilt) for report in desk.of(Angles)]
    first = again.index(reported[0])
    assert again[first : first + len(reported)] == reported


def test_after_unplugging_the_driver_reconnects_and_the_gap_is_reported(desk):
    device = desk.plug_in("lightware")
    laser = desk.add(RealRangeFinder, "lrf", protocol="lightware")
    desk.start()
    desk.keep_firing()
    desk.run_until(lambda: desk.of(Range))
    unplugged = desk.clock.now
    device.do(device.station.wire.unplug)
    desk.run_until(lambda: not laser.connection.plugged_in)
    desk.run(0.3)
    plugged, before = desk.clock.now, len(desk.of(Range))
    device.heard.clear()
    device.do(device.station.wire.plug)
    desk.run_until(lambda: len(desk.of(Range)) > before)
    assert lightware.write(lightware.Id.LASER, 1, 1).encode() in device.heard
    start, end = max(laser.outages(), key=lambda span: span[1] - span[0])
    assert unplugged - SECOND < start < plugged < end <= desk.of(Range)[-1].arrival
    assert laser.metrics()["offline_s"] > 0.3
    assert any("out of service" in warning for warning in laser.warnings())


def test_the_user_is_told_when_a_laser_could_not_be_stopped(desk):
    device = desk.plug_in("ee16")
    laser = desk.add(RealRangeFinder, "lrf", protocol="ee16")
    desk.start()
    device.do(device.station.wire.unplug)
    desk.run_until(lambda: not laser.connection.plugged_in)
    laser.close()
    assert "could not be told to stop" in laser.warnings()[0]


def test_wire_faults_reach_the_driver_but_spare_the_last_words(desk):
    with ServedDevice("ee16", desk.link) as device:
        laser = desk.add(RealRangeFinder, "lrf", protocol="ee16")
        noise = desk.add(CorruptBytes, "noise", on="lrf", probability=1.0, direction="from_device", duration_s=0.5)
        desk.add(LostBytes, "loss", on="lrf", probability=1.0, direction="to_device", start_s=0.5)
        desk.start()
        desk.keep_firing()
        desk.run(0.7)
        device.heard.clear()
        laser.close()
    received = [m for m in desk.of(SerialBytes) if not m.sent and 0 < m.arrival < SECOND // 2]
    assert noise.affected == sum(len(message.data) for message in received)
    assert laser.metrics()["skipped_bytes"] >= noise.affected - 3
    assert not [report for report in desk.of(Range) if report.arrival < SECOND // 2]
    assert device.heard.endswith(ee16.Frame(ee16.Id.STOP).encode() * 2)


def test_a_pretended_disconnection_is_a_gap_of_its_length_with_the_head_halted(desk):
    device = desk.plug_in("siyi")
    head = desk.add(RealGimbal, "head", protocol="siyi", max_rate_dps=20, options={"steer_by": "speed"})
    desk.add(Disconnect, "cut", on="head", start_s=0.4, duration_s=1.2)
    desk.start()
    desk.bench.bus.publish(Point(source="test", to="head", stamp=0, pan=2.0, tilt=0))
    desk.run(1.55)
    assert device.angles_deg[0] < 20
    desk.run_until(lambda: desk.of(Angles) and desk.of(Angles)[-1].arrival > 1.6 * SECOND)
    assert not [report for report in desk.of(Angles) if 0.4 * SECOND < report.arrival < 1.6 * SECOND]
    assert any(start <= 0.4 * SECOND and end >= 1.6 * SECOND for start, end in head.outages())


def test_an_unarmed_run_is_refused_before_anything_is_opened(desk):
    desk.bench.armed = False
    head = desk.add(RealGimbal, "head", protocol="pelco-d")
    desk.add(RealRangeFinder, "lrf", protocol="ee16", port="another")
    with pytest.raises(InputError, match="--arm"):
        head.prepare()


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (RealGimbal, {"protocol": "pelco"}, "Did you mean 'pelco-d'"),
        (RealGimbal, {"protocol": "ee16"}, "does not drive a gimbal"),
        (RealRangeFinder, {"protocol": "ptu"}, "does not measure range"),
        (RealGimbal, {"protocol": "pelco-d", "options": {"adress": 2}}, "options.adress: .* Did you mean 'address'"),
        (RealGimbal, {"protocol": "pelco-d", "options": {"address": 300}}, "options.address: .* 255"),
        (RealGimbal, {"protocol": "absent_module:Driver"}, "no module"),
        (RealGimbal, {"protocol": "pathlib:Path"}, "not a subclass of Driver"),
    ],
)
def test_bad_settings(desk, kind, settings, message):
    with pytest.raises(SettingError, match=message):
        desk.add(kind, "device", **settings)


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (RealGimbal, {"protocol": "siyi"}, "only a gimbal and its laser"),
        (RealRangeFinder, {"protocol": "ee16"}, "speaks siyi"),
        (RealRangeFinder, {"protocol": "siyi", "baud": 9600}, "uses 57600"),
        (RealRangeFinder, {"protocol": "siyi", "options": {"inverted": False}}, "otherwise"),
    ],
)
def test_devices_that_cannot_share_a_port(desk, kind, settings, message):
    desk.add(RealGimbal, "head", protocol="siyi", baud=57_600, options={"inverted": True})
    with pytest.raises(SettingError, match=message):
        desk.add(kind, "second", **settings)


def test_metric_names_are_known_before_the_run(desk):
    desk.plug_in("ee16")
    laser = desk.add(RealRangeFinder, "lrf", protocol="ee16")
    names = set(laser.metrics())
    desk.start()
    desk.run(0.1)
    assert names == set(laser.metrics()) >= {"shots", "bad_frames", "offline_s"}
