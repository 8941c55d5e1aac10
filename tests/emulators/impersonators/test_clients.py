"""Other people's clients, each in a child process, talk to the impersonators over a pseudo-terminal.

Directions and units are judged by the true angles of the gimbal behind, not by our own codecs.
"""

import json
import subprocess
import sys
import textwrap
from importlib.util import find_spec

import pytest

from hil.clock import SECOND
from hil.pacing import Pacer
from tests.serial_rig import Device

TIME_LIMIT = 60 * SECOND
PREAMBLE = """
import json, math, os, sys, time
port = sys.argv[1]

def until(condition):
    while not condition():
        time.sleep(0.05)

def finish(**result):
    print("\\n" + json.dumps(result), flush=True)
    os._exit(0)
"""


@pytest.fixture
def talk(tmp_path):
    def talk(module, protocol, script, wall_m=42.5, **settings):
        """The device after the client has finished with it, and what the client made of it."""
        if find_spec(module) is None:
            pytest.skip(f"{module} is not installed")
        device = Device(protocol, **settings)
        device.move_wall(wall_m)
        station = device.station
        station.end = station.make_end()
        station.prepare()
        pacer = Pacer(device.clock, device.bench.inbox)
        with (tmp_path / "output").open("w+") as output:
            command = [sys.executable, "-c", PREAMBLE + textwrap.dedent(script), station.end.port]
            client = subprocess.Popen(command, stdout=output, stderr=output, cwd=tmp_path)
            try:
                while client.poll() is None and device.clock.now < TIME_LIMIT:
                    pacer.run_until(device.clock.now + SECOND // 20)
            finally:
                client.kill()
                station.close()
            output.seek(0)
            text = output.read()
        assert client.wait() == 0, text
        return device, json.loads(next(line for line in text.splitlines() if line.startswith('{"')))

    return talk


def test_tfmplus(talk):
    script = """
        import tfmplus as t
        t.begin(port, 115200)
        accepted = [t.sendCommand(t.SET_FRAME_RATE, 50), t.sendCommand(t.GET_FIRMWARE_VERSION, 0)]
        until(t.getData)
        centimetres = t.dist
        accepted += [t.sendCommand(t.STANDARD_FORMAT_MM, 0), t.sendCommand(t.SAVE_SETTINGS, 0)]
        until(t.getData)
        finish(accepted=accepted, cm=centimetres, mm=t.dist, flux=t.flux, celsius=t.temp, version=list(t.version))
    """
    _, result = talk("tfmplus", "benewake", script, wall_m=7.893)
    assert result == {"accepted": [True] * 4, "cm": 789, "mm": 7893, "flux": 500, "celsius": 25, "version": [1, 0, 0]}


def test_infiray_lrf(talk):
    script = """
        import serial
        from infiray_lrf.commands import command_request_struct as Q, command_response_struct as R
        link = serial.Serial(port, 115200, timeout=20)

        def reply():
            head = link.read(3)
            return R.parse(head + link.read(head[2] + 1))

        def ask(command, parameters=None):
            link.write(Q.build({"cmd": command, "params": parameters}))
            return reply()

        single = ask("SingleRanging").params
        settings = [ask("SetFrequency", {"freq": 10}).cmd, ask("SetFirstLast", "first").cmd]
        ask("SetMaxGate", 1000)
        gated = ask("SingleRanging").params
        ask("SetMaxGate", 5000)
        healthy = ask("SelfInspection").params.system.fpga_status
        continuous = [ask("ContinuousRanging").params.range, reply().params.range]
        last = ask("StopRanging")
        while last.cmd != "StopRanging":
            last = reply()
        finish(single=[single.status, single.range], gated=[gated.status, gated.range], continuous=continuous,
               settings=settings, healthy=healthy)
    """
    _, result = talk("infiray_lrf", "ee16", script, wall_m=1234.5)
    assert result == {
        "single": [0, 1234.5],
        "gated": [4, 0.0],
        "continuous": [1234.5, 1234.5],
        "settings": ["SetFrequency", "SetFirstLast"],
        "healthy": "normal",
    }


def test_pyptzcontroller(talk):
    script = """
        from ptz_control_lib.ptz_controller import PtzControl
        head = PtzControl(port)
        head.connect()
        head.move_to_pan_tilt(20, 0)
        until(lambda: head.get_position() == (20, 0))
        head.move_to_pan_tilt(315, 10)
        until(lambda: head.get_position() == (315, 10))
        finish(done=True)
    """
    device, _ = talk("ptz_control_lib", "pelco-d", script)
    assert device.angles_deg == pytest.approx((-45, 10), abs=0.02)


def test_flirptu(talk):
    script = """
        from flirptu.ptu import PTU
        unit = PTU(port, timeout=20)
        accepted = [unit.setSpeed(2000, 1000), unit.setPosition(1000, -200, blocking=True), unit.setPanPosition(99999)]
        finish(accepted=accepted, position=unit.getPosition(), target=unit.getTargetPosition(),
               speed=unit.getTargetSpeed(), arcsec=unit.panResolution, tilt=[unit.minTilt, unit.maxTilt])
    """
    device, result = talk("flirptu", "ptu", script)
    assert result == {
        "accepted": [True, True, False],
        "position": [1000, -200],
        "target": [1000, -200],
        "speed": [2000, 1000],
        "arcsec": 92.5714,
        "tilt": [int(-47 * 3600 / 92.5714), int(31 * 3600 / 92.5714)],
    }
    # Positive steps are to the left, and up.
    assert device.angles_deg == pytest.approx((-1000 * 92.5714 / 3600, -200 * 92.5714 / 3600), abs=0.02)


def test_siyi_sdk(talk):
    script = """
        import serial, siyi_sdk.siyi_sdk as sdk
        sdk.serial = serial
        sys.setswitchinterval(0.0005)
        camera = sdk.SIYISDK(server_ip="127.0.0.1", communication_mode="serial", serial_port=port)
        assert camera.connect(maxWaitTime=30)
        until(lambda: camera.requestHardwareID() and camera.getCameraTypeString())
        camera.requestGimbalSpeed(30, 0)
        until(lambda: abs(camera.getAttitude()[0]) > 5)
        after_turning_right = camera.getAttitude()[0]
        camera.requestSetAngles(30, -20)
        until(lambda: camera.getAttitude()[:2] == (30, -20))
        finish(model=camera.getCameraTypeString(), yaw=after_turning_right)
    """
    device, result = talk("siyi_sdk", "siyi", script)
    # The yaw angle is positive to the left, and the speed to the right.
    assert result["model"] == "A8 mini"
    assert result["yaw"] < -5
    assert device.angles_deg == pytest.approx((-30, -20), abs=0.1)


def test_pymavlink(talk):
    script = """
        os.environ["MAVLINK20"] = "1"
        from pymavlink import mavutil
        from pymavlink.quaternion import QuaternionBase
        link = mavutil.mavlink_connection(port, baud=115200, dialect="common")
        receive = lambda kind: link.recv_match(type=kind, blocking=True)
        beat = receive("HEARTBEAT")
        link.mav.command_long_send(1, 154, 512, 0, 283, 0, 0, 0, 0, 0, 0)
        ack, information = receive("COMMAND_ACK"), receive("GIMBAL_DEVICE_INFORMATION")

        def point(yaw, pitch, flags, expected_yaw):
            q = QuaternionBase([0, math.radians(pitch), math.radians(yaw)]).q
            link.mav.gimbal_device_set_attitude_send(1, 154, flags, q, math.nan, math.nan, math.nan)
            while True:
                euler = QuaternionBase(receive("GIMBAL_DEVICE_ATTITUDE_STATUS").q).euler
                if math.dist(map(math.degrees, euler), (0, pitch, expected_yaw)) < 0.01:
                    return

        point(20, -5, 44, 20)
        # As ArduPilot does it: the vehicle's heading, then a yaw from north in the old flags.
        heading = QuaternionBase([0, 0, math.radians(100)]).q
        link.mav.autopilot_state_for_gimbal_device_send(1, 154, 0, heading, 0, 0, 0, 0, 0, 0, 0, 0)
        point(140, 25, 28, 40)
        distance = receive("DISTANCE_SENSOR")
        finish(who=[beat.type, beat.get_srcComponent()], ack=[ack.command, ack.result], vendor=information.vendor_name,
               pitch_max=round(math.degrees(information.pitch_max)), cm=distance.current_distance)
    """
    device, result = talk("pymavlink", "mavlink", script, wall_m=123.45)
    assert result == {"who": [26, 154], "ack": [512, 0], "vendor": "hil-bench", "pitch_max": 90, "cm": 12_345}
    assert device.angles_deg == pytest.approx((40, 25), abs=0.02)
