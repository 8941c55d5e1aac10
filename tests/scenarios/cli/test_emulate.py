import struct
import time

import pytest
import serial

from hil.errors import InputError
from hil.pacing import Inbox
from hil.serial.terminal import PseudoTerminal
from scenarios.cli.emulate import emulate
from tests.serial_rig import hil_process, wait_until

WORLD = """
format = 1
duration_s = 600
[targets.mast]
position_m = [500, 866.0254, 0]
size_m = 5
[gimbals.head]
port = "the other end of the link"
protocol = "pelco-d"
baud = 57600
[sensors.lrf]
kind = "range_finder"
mount = "head"
sigma_m = 0
[sensors.eo]
fov_deg = 5
kind = "imager"
mount = "head"
[faults.long]
kind = "bias"
on = "lrf"
range_m = 2.5
[faults.cloud]
kind = "dropout"
on = "eo"
"""


@pytest.fixture
def world(tmp_path):
    (tmp_path / "world.toml").write_text(WORLD)
    return str(tmp_path / "world.toml")


def test_a_client_slews_the_gimbal_fires_and_gets_the_range_of_what_the_beam_meets(tmp_path, world):
    """The client here is bytes written out by hand, with none of our codecs."""
    head_path, laser_path, log = tmp_path / "head", tmp_path / "lrf", tmp_path / "log"
    devices = ["--device", f"head=pelco-d:{head_path}", "--device", f"lrf=ee16:{laser_path}"]
    with (
        hil_process(
            "emulate", "--scenario", world, *devices, "--option", "head.address=2", "--wait", output=log, ports=2
        ),
        serial.Serial(str(head_path), timeout=30) as head,
        serial.Serial(str(laser_path), timeout=30) as laser,
    ):

        def shoot():
            laser.write(bytes.fromhex("EE 16 02 03 02 05"))
            return struct.unpack(">BHB", laser.read(10)[5:9])

        assert shoot() == (4, 0, 0)
        head.write(bytes.fromhex("FF 02 00 4B 0B B8 10"))
        wait_until(lambda: shoot() == (0, 1002, 5))
    assert "pelco-d on" in log.read_text()
    assert "57600 baud" in log.read_text()
    assert not head_path.is_symlink()


def test_on_a_port_it_keeps_to_the_byte_rate_and_ends_with_its_scenario(tmp_path):
    inbox, said = Inbox(), bytearray()
    terminal = PseudoTerminal(None, inbox.post, lambda data, _: said.extend(data))
    terminal.open()
    began = time.monotonic()
    emulate("benewake", port=terminal.port, baud=2400, range_m=12.34, assignments=["duration_s=1"])
    assert time.monotonic() - began >= 1
    terminal.close()
    while posted := inbox.wait(0):
        posted[1](0)
    assert said in [bytes.fromhex("59 59 D2 04 F4 01 C8 08 4D") * count for count in (26, 27)]


def test_a_disconnection_takes_the_terminal_away_and_brings_it_back(tmp_path):
    link = tmp_path / "laser"
    fault = 'faults.cut={kind="disconnect", on="laser", start_s=0.3, duration_s=1.0}'
    with hil_process("emulate", "benewake", "--link", link, "--set", fault, "--wait", output=tmp_path / "log", ports=1):
        with serial.Serial(str(link), timeout=30) as port:
            port.write(b"\0")
            with pytest.raises(OSError):
                port.read(10_000)
        wait_until(link.exists)
        with serial.Serial(str(link), timeout=30) as port:
            assert b"YY" in port.read(18)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "name a protocol"),
        ({"protocol": "lightwear"}, "Did you mean 'lightware'"),
        ({"protocol": "ptu", "range_m": 5}, "does not measure range"),
        ({"protocol": "ee16", "link": "a", "port": "b"}, "not both"),
        ({"protocol": "ee16", "range_m": float("nan")}, "finite"),
        ({"protocol": "siyi", "option_assignments": ["model=ZT31"]}, "options.model"),
        ({"devices": ["head=ptu:a"]}, "go together"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        emulate(**arguments)


@pytest.mark.parametrize(
    ("devices", "options", "message"),
    [
        (["head=ptu"], [], "NAME=PROTOCOL:PATH"),
        (["haed=ptu:a"], [], "Did you mean 'head'"),
        (["eo=ptu:a"], [], "not a gimbal or a range finder"),
        (["head=ee16:a"], [], "does not drive a gimbal"),
        (["lrf=ptu:a"], [], "does not measure range"),
        (["head=ptu:a", "lrf=ee16:a"], [], "of one protocol"),
        (["head=ptu:a", "head=ptu:b"], [], "name each once"),
        (["head=ptu:a"], ["terse=true"], "NAME.KEY=VALUE"),
        (["head=ptu:a"], ["head.baud=fast"], "baud"),
    ],
)
def test_bad_devices(world, devices, options, message):
    with pytest.raises(InputError, match=message):
        emulate(scenario=world, devices=devices, option_assignments=options)
