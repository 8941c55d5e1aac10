"""Byte examples from manuals and from other people's clients, or worked out apart from these codecs."""

import math
import struct
from math import radians

import pytest

from hil.protocols import benewake, ee16, framing, lightware, mavlink, pelco_d, ptu, siyi

NAN = math.nan
YAW_RIGHT = (
    "FD 20 00 00 00 01 01 1C 01 00 F3 04 35 3F 00 00 00 00 00 00 00 00 F3 04 35 3F "
    "00 00 C0 7F 00 00 C0 7F 00 00 C0 7F 2C 00 01 9A 1E 1E"
)
DISTANCE = "FD 0E 00 00 00 01 9A 84 00 00 E8 03 00 00 14 00 10 27 D2 04 00 00 00 FF 72 18"
SIYI_ATTITUDE = "55 66 02 0C 00 06 00 0D F7 FF 90 FC 00 00 FD FF 7F FF 00 00 89 4B"

EXAMPLES = [
    (lightware, "AA 40 00 00 70 9F", lightware.Frame(lightware.Id.PRODUCT)),
    (lightware, "AA 41 01 1B 14 00 00 00 4B 0E", lightware.write(lightware.Id.SF20_FIELDS, 0b10100, 4)),
    (lightware, "AA 41 01 1E 05 00 00 00 0F 40", lightware.write(lightware.Id.STREAM, lightware.STREAM_DISTANCE, 4)),
    (lightware, "AA 81 00 32 00 B1 A4", lightware.write(lightware.Id.LASER, 0, 1)),
    (
        lightware,
        "AA 40 01 2C D2 04 50 00 52 9B",
        lightware.Frame(44, struct.pack("<2h", lightware.distance_field(12.34), 80)),
    ),
    (
        lightware,
        "AA 40 01 2C 9C FF 00 00 88 4A",
        lightware.Frame(44, struct.pack("<2h", lightware.distance_field(None), 0)),
    ),
    (benewake, "5A 04 01 5F", benewake.Command(benewake.Id.VERSION)),
    (benewake, "5A 04 04 62", benewake.Command(benewake.Id.TRIGGER)),
    (benewake, "5A 06 03 E8 03 4E", benewake.Command(benewake.Id.RATE, struct.pack("<H", 1000))),
    (benewake, "5A 06 03 00 00 63", benewake.Command(benewake.Id.RATE, bytes(2))),
    (benewake, "59 59 D2 04 F4 01 C8 08 4D", benewake.measurement(12.34, "any", 18_000)),
    (ee16, "EE 16 02 03 02 05", ee16.Frame(ee16.Id.SHOT)),
    (ee16, "EE 16 04 03 A1 05 00 A9", ee16.Frame(ee16.Id.RATE, bytes([5, 0]))),
    (ee16, "EE 16 02 03 05 08", ee16.Frame(ee16.Id.STOP)),
    (ee16, "EE 16 06 03 02 04 00 00 00 09", ee16.Frame(ee16.Id.SHOT, ee16.range_parameters(None))),
    (ee16, "EE 16 06 03 01 FF 00 F7 FF F9", ee16.Frame(ee16.Id.SELF_TEST, bytes([0xFF, 0, 0xF7, 0xFF]))),
    (ee16, "EE 16 06 03 02 00 04 D2 05 E0", ee16.Frame(ee16.Id.SHOT, ee16.range_parameters(1234.5))),
    (pelco_d, "FF 02 00 04 20 00 26", pelco_d.Command(2, pelco_d.LEFT, 0x2000)),
    (pelco_d, "FF 01 00 00 00 00 01", pelco_d.Command(1, pelco_d.Id.STOP)),
    (pelco_d, "FF 01 00 4B 11 94 F1", pelco_d.Command(1, pelco_d.Id.SET_PAN, pelco_d.pan_value(radians(45)))),
    (pelco_d, "FF 01 00 4D 80 E8 B6", pelco_d.Command(1, pelco_d.Id.SET_TILT, pelco_d.tilt_value(radians(30)))),
    (pelco_d, "FF 01 00 51 00 00 52", pelco_d.Command(1, pelco_d.Id.QUERY_PAN)),
    (pelco_d, "FF 01 00 59 11 94 FF", pelco_d.Command(1, pelco_d.Id.PAN, 4500)),
    (mavlink, "FD 09 00 00 00 01 9A 00 00 00 00 00 00 00 1A 08 00 04 03 1A CF", mavlink.Frame(mavlink.Heartbeat())),
    (
        mavlink,
        YAW_RIGHT,
        mavlink.Frame(mavlink.SetAttitude(*mavlink.quaternion(radians(90), 0), NAN, NAN, NAN, 44, 1, 154), 1, 1),
    ),
    (mavlink, DISTANCE, mavlink.Frame(mavlink.Distance(1000, 20, 10_000, 1234))),
    (siyi, "55 66 01 00 00 00 00 01 64 C4", siyi.Frame(siyi.Id.FIRMWARE)),
    (siyi, "55 66 01 02 00 00 00 07 64 64 3D CF", siyi.Frame(siyi.Id.SPEED, bytes([100, 100]))),
    (
        siyi,
        "55 66 01 04 00 00 00 0E 00 00 7C FC 4F A4",
        siyi.Frame(siyi.Id.SET_ANGLES, siyi.angle_data(0, radians(-90), False)),
    ),
    (siyi, "55 66 01 01 00 00 00 32 01 8F F8", siyi.Frame(siyi.Id.SET_LASER, b"\x01")),
    (siyi, SIYI_ATTITUDE, siyi.Frame(siyi.Id.ATTITUDE, struct.pack("<6h", -9, -880, 0, -3, -129, 0), siyi.REPLY, 6)),
    (siyi, "55 66 02 02 00 01 00 15 D2 04 17 58", siyi.Frame(siyi.Id.RANGE, siyi.range_data(123.4), siyi.REPLY, 1)),
]


def decode(codec, text):
    return [found.frame for found in codec.Decoder().feed(bytes.fromhex(text))]


@pytest.mark.parametrize(("codec", "text", "frame"), EXAMPLES, ids=[text[:26] for _, text, _ in EXAMPLES])
def test_an_example_encodes_and_decodes(codec, text, frame):
    assert frame.encode() == bytes.fromhex(text)
    (decoded,) = decode(codec, text)
    assert decoded.encode() == bytes.fromhex(text)


@pytest.mark.parametrize(
    ("line", "reply", "number"),
    [
        ("PP-2500 *", ptu.Reply(True, "", "PP-2500"), None),
        ("A *", ptu.Reply(True, "", "A"), None),
        ("PP * Current Pan position is -2500", ptu.Reply(True, "Current Pan position is -2500", "PP"), -2500),
        ("PP * 0", ptu.Reply(True, "0", "PP"), 0),
        (
            "PP3200 ! Maximum allowable Pan position is 3090",
            ptu.Reply(False, "Maximum allowable Pan position is 3090", "PP3200"),
            None,
        ),
        (
            "PS3300 ! Pan speed cannot exceed 1985 positions/sec",
            ptu.Reply(False, "Pan speed cannot exceed 1985 positions/sec", "PS3300"),
            None,
        ),
        ("* 92.5714 seconds arc per position", ptu.Reply(True, "92.5714 seconds arc per position"), 92.5714),
        (
            "* Pan acceleration is 2000 positions/sec^2",
            ptu.Reply(True, "Pan acceleration is 2000 positions/sec^2"),
            2000,
        ),
        ("!T!T!P!P*", ptu.Reply(limit_hits="TTPP"), None),
    ],
)
def test_a_ptu_reply_encodes_and_decodes(line, reply, number):
    assert reply.encode() == f"{line}\r\n".encode()
    for end in ("\r\n", "\r"):
        assert [found.frame for found in ptu.ReplyDecoder().feed((line + end).encode())] == [reply]
    assert reply.number == number


def test_ptu_commands_take_either_case_and_either_delimiter():
    found = ptu.CommandDecoder().feed(b"pp-2500 A\rTp\r\nP?P ")
    assert [f.frame for f in found] == [ptu.Command("PP", -2500), ptu.Command("A"), ptu.Command("TP"), ptu.Command("")]


def test_a_ptu_limit_hit_may_land_inside_a_number():
    (found,) = ptu.ReplyDecoder().feed(b"PP PP * -25!P00\r\n")
    assert found.frame == ptu.Reply(True, "-2500", "PP", "P")


def test_the_check_values_of_both_crcs():
    assert framing.xmodem(b"123456789") == (0x31C3).to_bytes(2, "little")
    assert mavlink.mcrf4xx(b"123456789") == 0x6F91


def test_the_examples_mean_what_their_sources_say():
    assert lightware.read_range(decode(lightware, "AA 40 01 2C D2 04 50 00 52 9B")[0].data, 100) == 12.34
    assert lightware.read_range(decode(lightware, "AA 40 01 2C 9C FF 00 00 88 4A")[0].data, 100) is None
    assert benewake.read_range(decode(benewake, "59 59 D2 04 F4 01 C8 08 4D")[0], "any", 18_000) == 12.34
    assert ee16.read_range(decode(ee16, "EE 16 06 03 02 00 04 D2 05 E0")[0].parameters) == 1234.5
    assert ee16.read_range(decode(ee16, "EE 16 06 03 02 04 00 00 00 09")[0].parameters) is None
    assert ee16.failed_parts(0xF7) == []
    assert (pelco_d.read_pan(4500), pelco_d.read_tilt(33_000)) == pytest.approx((radians(45), radians(30)))
    assert mavlink.yaw_pitch(decode(mavlink, YAW_RIGHT)[0].message) == pytest.approx((radians(90), 0))
    assert mavlink.read_range(decode(mavlink, DISTANCE)[0].message) == 12.34
    assert siyi.read_angles(decode(siyi, SIYI_ATTITUDE)[0].data, False) == pytest.approx((radians(0.9), radians(-88)))
    assert siyi.read_range(decode(siyi, "55 66 02 02 00 01 00 15 D2 04 17 58")[0].data) == 123.4


@pytest.mark.parametrize("text", ["59 59 E7 00 45 07 18 0A 06", "5A 05 02 00 60"])
def test_published_benewake_frames_with_wrong_sums_are_rejected(text):
    decoder = benewake.Decoder()
    assert decoder.feed(bytes.fromhex(text)) == []
    assert decoder.bad_frames == 1


def test_the_pelco_general_reply():
    command = pelco_d.Command(1, pelco_d.Id.SET_PAN, 4500)
    assert pelco_d.general_reply(command).encode() == bytes.fromhex("FF 01 00 F1")
    assert decode(pelco_d, "FF 01 00 F1 FF 01 00 59 11 94 FF") == [(1, 0, 0xF1), (1, pelco_d.Id.PAN, 4500)]


@pytest.mark.parametrize("address", [1, 2, 0x59, 0xFF])
def test_no_pelco_general_reply_swallows_the_frame_after_it(address):
    pan = pelco_d.Command(address, pelco_d.Id.PAN, 4500)
    for check in range(256):
        stream = pelco_d.GeneralReply(address, 0, check).encode() + pan.encode()
        assert pan in decode(pelco_d, stream.hex())


def test_mavlink_agrees_with_pymavlink_on_signed_and_unknown_messages():
    from pymavlink.dialects.v20 import common

    theirs = common.MAVLink(None, 7, 154)
    unknown = theirs.statustext_encode(6, b"ready").pack(theirs)
    theirs.signing.secret_key, theirs.signing.sign_outgoing = bytes(32), True
    signed = theirs.distance_sensor_encode(5, 20, 4000, 1234, 0, 3, 25, 255, signal_quality=90).pack(theirs)
    decoder = mavlink.Decoder()
    other, distance = (found.frame for found in decoder.feed(unknown + signed))
    assert other == mavlink.Frame(mavlink.Other(253), 7, 154)
    assert (distance.message.current_cm, distance.message.id, distance.message.quality) == (1234, 3, 90)
    assert decoder.skipped_bytes == 0


@pytest.mark.parametrize("pitch_deg", [-90, -89.99, -30, 0, 59, 90])
def test_a_quaternion_keeps_its_yaw_straight_up_and_down(pitch_deg):
    sent = mavlink.Frame(mavlink.Attitude(0, *mavlink.quaternion(radians(-76), radians(pitch_deg))))
    (frame,) = decode(mavlink, sent.encode().hex())
    assert mavlink.yaw_pitch(frame.message) == pytest.approx((radians(-76), radians(pitch_deg)), abs=1e-5)
