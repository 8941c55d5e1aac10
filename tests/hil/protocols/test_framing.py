"""What every decoder promises, whatever its protocol."""

import random
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.protocols import benewake, ee16, lightware, mavlink, pelco_d, ptu, siyi

# The first frame of each binary protocol has start bytes inside it.
CODECS = {
    "lightware": (lightware.Decoder, [lightware.Frame(44, b"\xaa\x40\x00\xaa"), lightware.Frame(0)]),
    "benewake": (benewake.Decoder, [benewake.Data(0x5959, 0x045A, 0x5959), benewake.Command(1, b"\x01\x02\x03")]),
    "ee16": (ee16.Decoder, [ee16.Frame(2, b"\xee\x16\x02\x03"), ee16.Frame(5)]),
    "pelco-d": (pelco_d.Decoder, [pelco_d.Command(1, 0x5D, 0xFFFF), pelco_d.Command(1, 0x59, 4500)]),
    "siyi": (siyi.Decoder, [siyi.Frame(0x0D, b"\x55\x66\x01\x00\x00\x55"), siyi.Frame(1)]),
    "mavlink": (mavlink.Decoder, [mavlink.Frame(mavlink.CommandAck(0xFDFD, 0)), mavlink.Frame(mavlink.Heartbeat())]),
    "ptu replies": (ptu.ReplyDecoder, [ptu.Reply(True, "-12", "PP"), ptu.Reply(False, "No", "TP9", "T")]),
    "ptu commands": (ptu.CommandDecoder, [ptu.Command("PP", -12), ptu.Command("A")]),
}
each_codec = pytest.mark.parametrize(("kind", "frames"), CODECS.values(), ids=CODECS)
BINARY = {name: codec for name, codec in CODECS.items() if not name.startswith("ptu")}
each_binary_codec = pytest.mark.parametrize(("kind", "frames"), BINARY.values(), ids=BINARY)


def outcome(kind, pieces):
    decoder = kind()
    found = [found for piece in pieces for found in decoder.feed(piece)]
    # Compared as text, since a NaN is not equal to itself.
    return repr(found), decoder.bad_frames, decoder.skipped_bytes + len(decoder.held)


@each_codec
@given(data=st.data())
def test_any_split_gives_the_same_events(kind, frames, data):
    whole = st.sampled_from([frame.encode() for frame in frames])
    cut = st.builds(lambda raw, size: raw[:size], whole, st.integers(1, 12))
    run = st.builds(lambda byte, size: byte * size, st.binary(min_size=1, max_size=1), st.integers(190, 300))
    stream = b"".join(data.draw(st.lists(whole | cut | st.binary(max_size=12) | run, max_size=12)))
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=10)))
    expected = outcome(kind, [stream])
    assert outcome(kind, [stream[a:b] for a, b in pairwise([0, *cuts, len(stream)])]) == expected
    assert outcome(kind, [bytes([byte]) for byte in stream]) == expected


@each_codec
def test_random_bytes_neither_raise_nor_pile_up_and_good_frames_are_found_after_them(kind, frames):
    generator, decoder = random.Random(1), kind()
    likely = b"".join(frame.encode() for frame in frames)
    for _ in range(200):
        decoder.feed(generator.randbytes(500) + bytes(generator.choices(likely, k=500)) + likely[:1] * 400)
        assert len(decoder.held) <= 280
    found = decoder.feed(likely * 40)
    assert [frame for frame, _ in found[-2:]] == frames
    assert decoder.skipped_bytes > 10_000


@each_binary_codec
def test_start_bytes_inside_a_payload_are_data(kind, frames):
    decoder = kind()
    first, second = (frame.encode() for frame in frames)
    assert decoder.feed(first + second) == [(frames[0], 0), (frames[1], len(first))]
    assert (decoder.bad_frames, decoder.skipped_bytes) == (0, 0)


@each_binary_codec
def test_a_bad_checksum_costs_one_frame_and_is_counted(kind, frames):
    good = frames[1].encode()
    decoder = kind()
    found = decoder.feed(b"\x00\x01" + good[:-1] + bytes([good[-1] ^ 1]) + good * 3)
    assert [frame for frame, _ in found] == [frames[1]] * 3
    assert (decoder.bad_frames, decoder.skipped_bytes) == (1, len(good) + 2)


@each_binary_codec
def test_a_frame_cut_short_costs_no_other(kind, frames):
    good = frames[1].encode()
    for size in range(1, len(good)):
        found = kind().feed(good[:size] + good * 30)
        assert [frame for frame, _ in found].count(frames[1]) == 30
