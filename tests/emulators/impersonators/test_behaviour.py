"""What the impersonators do that neither our drivers nor the third-party clients ask of them."""

import math
import random
import struct

import pytest

from hil.protocols import benewake, ee16, lightware, mavlink, pelco_d, siyi
from tests.serial_rig import PROTOCOLS, Device

NAN = math.nan


def frames(codec, data):
    return [found.frame for found in codec.Decoder().feed(data)]


def rates_dps(device, settle_s=0.6):
    device.run(settle_s)
    before = device.angles_deg
    device.run(1)
    return [b - a for a, b in zip(before, device.angles_deg, strict=True)]


@pytest.mark.parametrize("baud", [2400, 9600, 115_200])
def test_a_reply_takes_the_wire_time_of_the_request_and_of_itself(baud):
    device = Device("pelco-d", baud=baud)
    device.run(0.1)
    exchange_s = 14 * 10 / baud
    assert device.tell(pelco_d.Command(1, pelco_d.Id.QUERY_PAN), wait_s=exchange_s - 1e-6) == b""
    assert len(device.tell(wait_s=2e-6)) == 7


def test_a_stream_is_held_to_the_byte_rate_without_a_growing_queue():
    device = Device("benewake", baud=2400)
    assert len(device.tell(wait_s=10)) == pytest.approx(2400, abs=12)
    device.move_wall(3.0)
    assert frames(benewake, device.tell(wait_s=0.7))[-1].distance == 300


def test_a_move_obeys_the_gimbals_rate_and_acceleration():
    device = Device("pelco-d", gimbal={"max_rate_dps": 20, "max_accel_dps2": 40})
    device.run(0.1)
    device.tell(pelco_d.Command(1, pelco_d.Id.SET_PAN, 9000), wait_s=0.5)
    assert device.angles_deg[0] == pytest.approx(40 * 0.5**2 / 2, abs=0.3)
    assert rates_dps(device) == pytest.approx([20, 0], abs=0.01)


def well_formed(protocol, generator):
    """A frame that passes its check, and means anything at all."""
    data = generator.randbytes(generator.randrange(5))
    number = generator.choice([NAN, math.inf, -1.0, 0.0, 1.0, 1e-30, 3e38, 132, 283, 285])
    match protocol:
        case "benewake":
            return benewake.Command(generator.choice(list(benewake.Id)), data).encode()
        case "ee16":
            return ee16.Frame(generator.choice(list(ee16.Id)), data).encode()
        case "lightware":
            return lightware.Frame(generator.choice(list(lightware.Id)), data, generator.random() < 0.7).encode()
        case "siyi":
            return siyi.Frame(generator.choice(list(siyi.Id)), data).encode()
        case "pelco-d":
            return pelco_d.Command(1, generator.randrange(0x64), generator.randrange(0x10000)).encode()
        case "ptu":
            name = generator.choice([a + b for a in "PT" for b in "POSDLUBANXR"] + ["CV", "CI", "LD", "H", "ED", "?"])
            return f"{name}{generator.choice(['', 0, -1, 500, -999_999_999, 999_999_999])} ".encode()
    q = generator.choice([(number,) * 4, mavlink.quaternion(generator.uniform(-4, 4), generator.uniform(-4, 4))])
    command = mavlink.CommandLong(generator.choice([number, 132, 285]), number, command=generator.choice([511, 512]))
    attitude = mavlink.SetAttitude(*q, number, number, number, generator.randrange(128), 0, 0)
    return mavlink.Frame(generator.choice([command, attitude, mavlink.AutopilotState(0, *q)])).encode()


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_neither_noise_nor_senseless_commands_upset_it(protocol):
    device, generator = Device(protocol), random.Random(2)
    device.run(0.1)
    said = 0
    for _ in range(600):
        said += len(device.tell(generator.randbytes(5) + b" ", well_formed(protocol, generator), wait_s=0.02))
    assert said > 100
    assert device.gimbal is None or all(map(math.isfinite, device.angles_deg))


def test_lightware_ignores_two_packets_then_streams_the_chosen_fields():
    device, read_name = Device("lightware"), lightware.Frame(lightware.Id.PRODUCT)
    assert [len(device.tell(read_name)) for _ in range(3)] == [0, 0, 22]
    device.move_wall(12.34)
    device.tell(bytes.fromhex("AA 41 01 1B 14 00 00 00 4B 0E"), bytes.fromhex("AA 41 01 1E 05 00 00 00 0F 40"))
    assert device.tell(wait_s=1) == bytes.fromhex("AA 40 01 2C D2 04 50 00 52 9B") * 48
    device.tell(bytes.fromhex("AA 81 00 32 00 B1 A4"))
    assert device.tell(lightware.Frame(lightware.Id.DISTANCE)) == bytes.fromhex("AA 40 01 2C 9C FF 00 00 88 4A")


def test_benewake_in_trigger_mode_and_after_a_reset():
    device = Device("benewake")
    device.move_wall(12.34)
    device.tell(bytes.fromhex("5A 06 03 00 00 63"))
    assert device.tell(bytes.fromhex("5A 04 04 62"), wait_s=1) == bytes.fromhex("59 59 D2 04 F4 01 C8 08 4D")
    assert device.tell(benewake.Command(benewake.Id.RESET)).startswith(bytes.fromhex("5A 05 02 00 61"))
    assert len(frames(benewake, device.tell(wait_s=1))) == 100


def test_ee16_fires_continuously_at_its_rate_until_stopped():
    device = Device("ee16")
    device.tell(bytes.fromhex("EE 16 04 03 A1 05 00 A9"), ee16.Frame(ee16.Id.CONTINUOUS))
    assert len(frames(ee16, device.tell(wait_s=2))) == 10
    assert device.tell(ee16.Frame(ee16.Id.STOP), wait_s=2) == bytes.fromhex("EE 16 02 03 05 08")


def test_pelco_motion_commands():
    device = Device("pelco-d", {"address": 2, "general_reply": True})
    device.run(0.1)
    assert device.tell(pelco_d.Command(1, pelco_d.RIGHT, 0x3F00)) == b""
    assert device.tell(bytes.fromhex("FF 02 00 04 20 00 26")) == bytes.fromhex("FF 02 00 26")
    assert rates_dps(device) == pytest.approx([-(0.5 + 39.5 * 32 / 63), 0], abs=0.05)
    device.tell(pelco_d.Command(2, pelco_d.RIGHT | pelco_d.UP, 0xFF00))
    assert rates_dps(device) == pytest.approx([60, 0.5], abs=0.05)
    device.tell(pelco_d.Command(2, pelco_d.Id.STOP))
    assert rates_dps(device, settle_s=1.5) == pytest.approx([0, 0], abs=0.01)


def test_pelco_presets():
    device = Device("pelco-d", gimbal={"start_deg": [30, 10]})
    device.run(0.1)
    device.tell(pelco_d.Command(1, pelco_d.Id.STORE_PRESET, 5))
    for preset, pan_deg in [(pelco_d.PAN_ZERO_PRESET, 0), (5, 30), (pelco_d.FLIP_PRESET, 210)]:
        device.tell(pelco_d.Command(1, pelco_d.Id.RECALL_PRESET, preset), wait_s=4.5)
        assert (math.remainder(device.angles_deg[0] - pan_deg, 360), device.angles_deg[1]) == pytest.approx(
            (0, 10), abs=0.05
        )


def test_siyi_clamps_the_much_copied_pitch_example():
    device = Device("siyi")
    device.run(0.1)
    device.tell(siyi.Frame(siyi.Id.SET_ANGLES, bytes.fromhex("00 00 FF A6")), wait_s=3)
    assert device.angles_deg == pytest.approx((0, -90), abs=0.01)


def test_siyi_speed_is_to_the_right_and_its_reported_rate_to_the_left():
    device = Device("siyi")
    device.run(0.1)
    device.tell(siyi.Frame(siyi.Id.SPEED, struct.pack("2b", 20, -10)), siyi.Frame(siyi.Id.PUSH, bytes([1, 5])))
    assert rates_dps(device) == pytest.approx([18, -9], abs=0.05)
    pushed = frames(siyi, device.tell(wait_s=1))
    assert len(pushed) == 20
    assert struct.unpack("<6h", pushed[-1].data)[3:] == (-180, -90, 0)


def test_a_siyi_laser_measures_only_when_switched_on():
    device, ask = Device("siyi"), siyi.Frame(siyi.Id.RANGE)
    device.run(0.1)
    replies = frames(siyi, device.tell(ask, bytes.fromhex("55 66 01 01 00 00 00 32 01 8F F8"), ask))
    assert [frame.data for frame in replies] == [bytes(2), b"\x01", struct.pack("<H", 425)]


def test_mavlink_turns_at_a_rate_and_ignores_what_is_for_others():
    device = Device("mavlink")
    device.run(0.1)
    rate = math.radians(10)
    device.tell(mavlink.Frame(mavlink.SetAttitude(NAN, NAN, NAN, NAN, NAN, -rate, 2 * rate, 44, 1, 154)))
    device.tell(mavlink.Frame(mavlink.SetAttitude(NAN, NAN, NAN, NAN, NAN, 0, 0, 44, 1, 171)))
    assert rates_dps(device) == pytest.approx([20, -10], abs=0.05)


def test_the_ptu_manuals_conversation():
    device = Device("ptu", gimbal={"pan_limits_deg": [-79.47, 79.47], "max_rate_dps": 51.05})
    device.run(0.1)
    assert device.tell(b"PP-2500 A PP ", wait_s=2) == b"PP-2500 *\r\nA "
    assert device.tell(wait_s=2) == b"*\r\nPP * Current Pan position is -2500\r\n"
    assert device.tell(b"PP3200 ") == b"PP3200 ! Maximum allowable Pan position is 3090\r\n"
    assert device.tell(b"PS3300 ") == b"PS3300 ! Pan speed cannot exceed 1985 positions/sec\r\n"
    assert device.tell(b"R ", wait_s=3) == b"R !T!T!P!P*\r\n"
    assert device.tell(b"FT PP ") == b"FT *\r\nPP * 0\r\n"
    assert device.tell(b"ed\rpp\r") == b"ed *\r\n* 0\r\n"


def test_a_ptu_in_velocity_mode():
    device = Device("ptu", {"step_arcsec": 36})
    device.run(0.1)
    device.tell(b"CV PS-1000 TS500 ")
    assert rates_dps(device) == pytest.approx([10, 5], abs=0.05)
