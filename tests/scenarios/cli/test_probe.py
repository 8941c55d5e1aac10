import random
import re
import signal

import pytest

from hil.errors import InputError, RunError
from hil.protocols import benewake, ee16, lightware
from hil.serial import connection
from scenarios.cli.probe import probe
from tests.serial_rig import ServedDevice, hil_process, wait_until


@pytest.fixture
def port(tmp_path):
    return tmp_path / "port"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(connection, "_FIRST_WORD", 700_000_000)
    monkeypatch.setattr(connection, "_SET_UP", 100_000_000)


def test_it_prints_identity_readings_rate_round_trip_and_errors(port, capsys):
    with ServedDevice("lightware", port) as device:
        probe(str(port), "lightware", count=3, arm=True)
    printed = capsys.readouterr().out
    assert printed.count("range 42.50 m") == 3
    for line in ("model: SF20", r"rate: [\d.]+ Hz", r"round trip: median [\d.]+ ms", "errors: bad frames 0"):
        assert re.search(line, printed)
    assert device.heard.endswith(lightware.write(lightware.Id.LASER, 0, 1).encode())


def test_unarmed_it_only_asks_who_is_there(port, capsys):
    with ServedDevice("ee16", port) as device:
        probe(str(port), "ee16")
    assert "add --arm" in capsys.readouterr().out
    assert {frame.id for frame, _ in ee16.Decoder().feed(device.heard)} == {ee16.Id.MCU_VERSION}


def test_it_points_a_gimbal_with_the_protocols_options(port, capsys):
    with ServedDevice("pelco-d", port, options={"address": 7}) as device:
        probe(str(port), "pelco-d", count=2, point=(8, 3), assignments=["address=7", "pan_reversed=true"])
        assert device.angles_deg == pytest.approx((-8, 3), abs=0.3)
    assert len(re.findall(r"pan [78]\.\d\d°, tilt [23]\.\d\d°", capsys.readouterr().out)) == 2


@pytest.mark.usefixtures("impatient")
class TestAdvice:
    def test_silence(self, port):
        with ServedDevice("pelco-d", port, options={"address": 7}), pytest.raises(RunError) as error:
            probe(str(port), "pelco-d")
        assert all(advice in str(error.value) for advice in ("heard nothing", "Swap TX and RX", "--baud", "address"))

    def test_a_loop_back(self):
        with pytest.raises(RunError, match="only an echo"):
            probe("loop://", "ee16")

    def test_noise(self, port):
        with ServedDevice("benewake", port) as device:
            noise = random.Random(1)
            device.station.wire.damages.append(lambda data, _: noise.randbytes(len(data)))
            with pytest.raises(RunError, match=r"bytes of noise(.|\n)*--baud"):
                probe(str(port), "benewake")

    def test_another_protocol(self, port):
        with ServedDevice("benewake", port), pytest.raises(RunError, match="look like --protocol benewake"):
            probe(str(port), "lightware")

    def test_a_stream_that_is_switched_off(self, port):
        device = ServedDevice("benewake", port)
        device.tell(benewake.Command(benewake.Id.OUTPUT, b"\0"))
        device.clock.start = device.clock.now
        with device, pytest.raises(RunError, match=r"switched off.* --arm"):
            probe(str(port), "benewake")


@pytest.mark.parametrize(
    ("protocol", "arguments", "message"),
    [
        ("pelco", {}, "Did you mean 'pelco-d'"),
        ("ee16", {"point": (0, 0)}, "does not drive a gimbal"),
        ("ptu", {"point": (0, float("nan"))}, "within"),
        ("ptu", {"assignments": ["terse"]}, "KEY=VALUE"),
        ("ptu", {"assignments": ["ters=true"]}, "Did you mean 'terse'"),
    ],
)
def test_bad_arguments(port, protocol, arguments, message):
    with pytest.raises(InputError, match=message):
        probe(str(port), protocol, **arguments)


def test_sigterm_stops_the_laser(port, tmp_path):
    log = tmp_path / "log"
    command = ("probe", port, "--protocol", "ee16", "--arm", "--count", 9999)
    with ServedDevice("ee16", port) as device, hil_process(*command, output=log) as process:
        wait_until(lambda: "range" in log.read_text())
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 130
    assert device.heard.endswith(ee16.Frame(ee16.Id.STOP).encode())
