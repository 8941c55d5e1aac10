"""Whole runs against `hil emulate` in another process, and the ways out of a run."""

import os
import signal
from contextlib import contextmanager

import pytest

import scenarios
from hil.component import Component
from hil.errors import RunError
from hil.messages import SerialBytes
from hil.protocols import ee16, siyi
from hil.timeline.reader import Timeline
from tests.serial_rig import ServedDevice, hil_process, wait_until


def traced(output, mark):
    """The bytes that `hil emulate --trace` heard (>) or said (<)."""
    return b"".join(bytes.fromhex(line.partition(mark)[2]) for line in output.read_text().splitlines())


def recorded(folder, source, sent):
    return b"".join(m.data for m in Timeline(folder).messages(SerialBytes) if (m.source, m.sent) == (source, sent))


def usable_cores():
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


@contextmanager
def unless_starved(metrics):
    """No loop can be judged in real time that was not given the processor.

    A miss is skipped only if the clock ran very late while the machine had more work than cores.
    """
    try:
        yield
    except (AssertionError, KeyError):
        late_ms, load = metrics["clock.lateness_p99_ms"], os.getloadavg()[0]
        if late_ms > 50 and load > 1.5 * usable_cores():
            pytest.skip(f"starved of the processor: load {load:.1f}, and the clock was {late_ms:.0f} ms late")
        raise


def test_the_optical_flight_with_a_mavlink_gimbal_and_an_ee16_laser_on_a_wall(tmp_path):
    head, laser, out = tmp_path / "head", tmp_path / "laser", tmp_path / "out"
    head_log, laser_log = tmp_path / "head.log", tmp_path / "laser.log"
    wall = ["--range-m", 25, "--set", "sensors.laser.sigma_m=1", "--set", "sensors.laser.latency_s=0.02"]
    with (
        hil_process("emulate", "mavlink", "--link", head, "--trace", output=head_log, ports=1),
        hil_process("emulate", "ee16", "--link", laser, "--trace", *wall, output=laser_log, ports=1),
    ):
        real = {
            "gimbals.head": {"port": str(head), "protocol": "mavlink"},
            "sensors.lrf": {"port": str(laser), "protocol": "ee16", "reference_m": 25},
        }
        metrics = scenarios.run("optical", real, arm=True, out=out).metrics
        wait_until(lambda: traced(head_log, ">") == recorded(out, "head", sent=True))
        wait_until(lambda: traced(laser_log, ">") == recorded(out, "lrf", sent=True))
    # A gimbal talks before the port is opened, and either may answer our last words after it is closed.
    assert recorded(out, "head", sent=False) in traced(head_log, "<")
    assert traced(laser_log, "<").removeprefix(recorded(out, "lrf", sent=False)) in [
        ee16.Frame(ee16.Id.STOP).encode() * count for count in range(3)
    ]
    with unless_starved(metrics):
        assert metrics["eo.in_view_fraction"] >= 0.95
        assert metrics["tracker.position_rmse_m"] <= 15
        assert metrics["lrf.returns"] >= 20


# A gimbal's protocol, its laser's, and whether they share a port.
PAIRS = [
    ("pelco-d", "lightware", False),
    ("ptu", "benewake", False),
    ("siyi", "siyi", True),
    ("mavlink", "mavlink", True),
]
DEVICES = """
[gimbals.head{n}]
start_deg = [-10, 4]
[sensors.lrf{n}]
kind = "range_finder"
{laser}
"""
LOOP = """
[sensors.eo{n}]
kind = "imager"
mount = "head{n}"
size_px = [320, 240]
fov_deg = 16
rate_hz = 15
render = false
[estimators.tracker{n}]
kind = "spherical"
inputs = ["eo{n}", "lrf{n}"]
[controllers.pointing{n}]
kind = "pointing"
follow = "tracker{n}"
drives = "head{n}"
rate_hz = 15
[controllers.ranging{n}]
kind = "range_scheduler"
follow = "tracker{n}"
drives = "lrf{n}"
rate_hz = 5
"""


def test_every_other_driver_closes_a_loop(tmp_path):
    """The target crosses 35°, so a head that stood still would have it in view for a quarter of the run."""
    desk = "format = 1\nduration_s = 600\n[targets.wall]\nposition_m = [0, 30, 0]\n"
    flight = "format = 1\nduration_s = 7\nscore_from_s = 2\n"
    flight += "[targets.aircraft]\nposition_m = [-176, 1000, 71]\nvelocity_mps = [90, 0, 10]\nsize_m = 30\n"
    devices, real = [], {}
    for n, (gimbal, laser, share) in enumerate(PAIRS):
        desk += DEVICES.format(n=n, laser="sigma_m = 0.1\nmax_rate_hz = 100")
        flight += DEVICES.format(n=n, laser=f'mount = "head{n}"') + LOOP.format(n=n)
        head_port, laser_port = str(tmp_path / f"head{n}"), str(tmp_path / f"{'head' if share else 'lrf'}{n}")
        devices += ["--device", f"head{n}={gimbal}:{head_port}", "--device", f"lrf{n}={laser}:{laser_port}"]
        real[f"gimbals.head{n}"] = {"port": head_port, "protocol": gimbal}
        real[f"sensors.lrf{n}"] = {"port": laser_port, "protocol": laser, "reference_m": 30}
    (tmp_path / "desk.toml").write_text(desk)
    (tmp_path / "flight.toml").write_text(flight)
    with hil_process("emulate", "--scenario", tmp_path / "desk.toml", *devices, output=tmp_path / "log", ports=6):
        metrics = scenarios.run(tmp_path / "flight.toml", real, arm=True).metrics
    with unless_starved(metrics):
        for n, pair in enumerate(PAIRS):
            assert metrics[f"eo{n}.in_view_fraction"] >= 0.95, pair
            assert metrics[f"lrf{n}.returns"] >= 5, pair
            assert metrics[f"tracker{n}.position_median_m"] <= 15, pair


FIRING = """
format = 1
duration_s = 200
[gimbals.head]
port = "{0}/head"
protocol = "siyi"
[sensors.lrf]
kind = "range_finder"
port = "{0}/lrf"
protocol = "ee16"
[controllers.ranging]
kind = "range_scheduler"
drives = "lrf"
rate_hz = 10
"""


class Broken(Component):
    def start(self):
        self.clock.at(300_000_000, lambda: 1 / 0)


@pytest.mark.parametrize("way_out", ["end", "exception", "SIGINT", "SIGTERM"])
def test_the_laser_is_stopped_and_the_gimbal_halted_on_every_way_out(tmp_path, way_out):
    scenario, out = tmp_path / "firing.toml", tmp_path / "out"
    scenario.write_text(FIRING.format(tmp_path))
    shot = ee16.Frame(ee16.Id.SHOT).encode()
    with ServedDevice("siyi", tmp_path / "head") as head, ServedDevice("ee16", tmp_path / "lrf") as laser:
        if way_out == "end":
            scenarios.run(scenario, {"duration_s": 0.3}, arm=True, out=out)
        elif way_out == "exception":
            broken = {"controllers.broken.kind": "tests.emulators.real.test_closed_loops:Broken"}
            with pytest.raises(RunError, match="ZeroDivisionError"):
                scenarios.run(scenario, broken, arm=True, out=out)
        else:
            with hil_process("run", scenario, "--arm", "--out", out, output=tmp_path / "log") as run:
                wait_until(lambda: shot in laser.heard or run.poll() is not None)
                run.send_signal(getattr(signal, way_out))
                assert run.wait(60) == 130
    assert shot in laser.heard
    assert laser.heard.endswith(ee16.Frame(ee16.Id.STOP).encode())
    assert head.heard.endswith(siyi.Frame(siyi.Id.SPEED, bytes(2)).encode())
    assert (recorded(out, "lrf", sent=True), recorded(out, "head", sent=True)) == (laser.heard, head.heard)


def test_a_missing_port_is_exit_status_3_with_the_cause(tmp_path):
    scenario, log = tmp_path / "firing.toml", tmp_path / "log"
    scenario.write_text(FIRING.format(tmp_path))
    with hil_process("run", scenario, "--arm", "--out", tmp_path / "out", output=log) as run:
        assert run.wait(120) == 3
    assert "no such port" in log.read_text()
    assert "Traceback" not in log.read_text()
