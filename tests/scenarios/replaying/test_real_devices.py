"""A paced run with serial devices, replayed from its bytes once the devices have gone."""

import sys
import threading
from contextlib import ExitStack, contextmanager

import msgspec
import pytest
import serial

import scenarios
from hil.messages import Angles, Range, SerialBytes
from hil.timeline.writer import Recorder
from scenarios import Timeline
from tests.serial_rig import ServedDevice

SLOW_TARGET = {
    "duration_s": 2.5,
    "score_from_s": "none",
    "requirements": "none",
    "targets.aircraft": {"position_m": [0, 2000, 0], "velocity_mps": [30, 0, 5], "size_m": 60, "legs": []},
    "gimbals.head.start_deg": [0, 0],
    "gimbals.head.sigma_deg": 0.1,
    "sensors.eo.render": False,
    "sensors.ir.render": False,
    "controllers.ranging": {"threshold_m": "none", "follow": "none", "rate_hz": 8},
}


@contextmanager
def busy_interpreter():
    """A thread that holds the interpreter for milliseconds at a time, as a loaded machine would hold the process."""
    done = threading.Event()

    def spin():
        while not done.wait(0.01):
            sum(range(500_000))

    thread = threading.Thread(target=spin)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def run_with(folder, gimbal, laser, more):
    ports = {protocol: folder / protocol for protocol in (gimbal, laser)}
    real = {
        "gimbals.head": {"port": str(ports[gimbal]), "protocol": gimbal},
        "sensors.lrf": {"port": str(ports[laser]), "protocol": laser},
    }
    with ExitStack() as stack:
        for protocol, port in ports.items():
            stack.enter_context(ServedDevice(protocol, port))
        return scenarios.run("optical", SLOW_TARGET | real | more, arm=True, out=folder / "run")


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    return run_with(tmp_path_factory.mktemp("desk"), "pelco-d", "lightware", {"sensors.lrf.sigma_m": 0.1}).folder


def values(folder, kind, field):
    return [getattr(message, field) for message in Timeline(folder).messages(kind)]


def test_it_verifies_with_no_port_opened(desk, monkeypatch):
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: sys.exit("a port was opened"))
    for trust in (False, True):
        result = scenarios.replay(desk, verify=True, trust=trust)
        assert result.difference is None
        assert not any("played as recorded" in warning for warning in result.warnings)
    assert len(values(desk, Angles, "pan")) > 3 and 42.5 in values(desk, Range, "range_m")


@pytest.mark.parametrize(("gimbal", "laser"), [("siyi", "siyi"), ("mavlink", "benewake"), ("ptu", "ee16")])
def test_a_run_under_load_and_with_faults_verifies(tmp_path, gimbal, laser):
    more = {
        "sensors.lrf.reference_m": 42,
        "faults.cable": {"kind": "corrupt_bytes", "on": "head", "probability": 0.002},
        "faults.pulled": {"kind": "disconnect", "on": "lrf", "start_s": 1.5, "duration_s": 0.2},
    }
    with busy_interpreter():
        ran = run_with(tmp_path, gimbal, laser, more)
    again = scenarios.replay(ran.folder, verify=True)
    assert again.difference is None
    assert again.verification.identical > ran.metrics["head.readings"] > 0


def test_reports_come_from_the_bytes_and_not_from_the_recorded_reports(desk, tmp_path):
    timeline = Timeline(desk)
    forged = Recorder(tmp_path / "timeline.mcap", timeline.opening)
    for message in timeline.messages():
        forged.record(msgspec.structs.replace(message, range_m=7.0) if isinstance(message, Range) else message)
    forged.conclude(timeline.closing)
    forged.close()
    result = scenarios.replay(tmp_path, verify=True, out=tmp_path / "out")
    assert "/lrf/range" in result.difference and "range_m was 7.0 and is now 42.5" in result.difference
    assert values(tmp_path / "out", Range, "range_m") == values(desk, Range, "range_m")


def test_a_protocols_options_can_be_changed_after_the_event(desk, tmp_path):
    scenarios.replay(desk, {"gimbals.head.options.pan_reversed": True}, out=tmp_path)
    turned, recorded = values(tmp_path, Angles, "pan"), values(desk, Angles, "pan")
    assert turned[-len(recorded) :] == pytest.approx([-pan for pan in recorded])
    assert scenarios.replay(tmp_path, verify=True).difference is None


def test_a_fault_on_the_wire_can_be_added(desk, tmp_path):
    fault = {"kind": "disconnect", "on": ["head", "lrf"], "start_s": 1}
    scenarios.replay(desk, {"faults.pulled": fault}, out=tmp_path)
    for kind in (Angles, Range):
        assert values(tmp_path, kind, "arrival") == [t for t in values(desk, kind, "arrival") if t < 10**9]
    assert all(m.sent or m.arrival < 10**9 for m in Timeline(tmp_path).messages(SerialBytes))


@pytest.mark.parametrize("kind", ["disconnect", "lost_bytes", "corrupt_bytes"])
def test_polled_devices_are_heard_again_after_an_added_fault(desk, tmp_path, kind):
    fault = {"kind": kind, "on": ["head", "lrf"], "start_s": 0.5, "duration_s": 0.6}
    scenarios.replay(
        desk, {"faults.cable": fault | ({} if kind == "disconnect" else {"probability": 0.5})}, out=tmp_path
    )
    for report in (Angles, Range):
        recorded, replayed = (values(folder, report, "arrival") for folder in (desk, tmp_path))
        assert len(replayed) < len(recorded)
        assert [t for t in replayed if t > 1.7e9] == [t for t in recorded if t > 1.7e9] != []


def test_a_window_decodes_the_same_readings(desk, tmp_path):
    scenarios.replay(desk, from_s=1, out=tmp_path)
    assert list(Timeline(tmp_path).messages(Angles)) == [
        m for m in Timeline(desk).messages(Angles) if m.arrival >= 10**9
    ]


def test_a_driver_that_a_timeline_names_is_imported_only_with_trust(desk, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    (tmp_path / "named_driver.py").write_text("from hil.drivers.lightware import LightwareDriver as Mine\n")
    timeline = Timeline(desk)
    timeline.opening.scenario["sensors"]["lrf"]["protocol"] = "named_driver:Mine"
    played = scenarios.replay(timeline, verify=True)
    assert (played.difference, "named_driver" in sys.modules, "--trust" in played.warnings[0]) == (None, False, True)
    decoded = scenarios.replay(timeline, verify=True, trust=True)
    assert (decoded.difference, "named_driver" in sys.modules) == (None, True)
    assert decoded.verification.identical == played.verification.identical + len(values(desk, Range, "stamp"))
