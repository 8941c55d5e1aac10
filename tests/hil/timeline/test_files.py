"""Timelines as files: read by the mcap package, cut anywhere and damaged anywhere."""

import io
import json
import math
import random

import jsonschema
import pytest
import zstandard
from mcap.reader import NonSeekingReader, make_reader
from mcap.records import Chunk, MessageIndex
from mcap.stream_reader import StreamReader
from mcap.writer import Writer

import hil.messages
import hil.specs
from hil.errors import InputError, RunError
from hil.messages import Angles, Plot, Plots, Range, SerialBytes
from hil.timeline import about, reader
from hil.timeline.about import OPENING, Closing, Opening
from hil.timeline.reader import Timeline
from hil.timeline.writer import Digest, Recorder

OPENED = Opening(name="test", seed=1, scenario={"format": 1}, versions={}, start=0, end=10**9)


def some_messages(count):
    draw = random.Random(1)
    for index in range(count):
        time = index // 2 * 10**6
        yield draw.choice(
            [
                Angles(source="head", stamp=time - 5, arrival=time, pan=draw.random(), tilt=-draw.random()),
                Range(source="laser é", stamp=time, arrival=time, range_m=draw.choice([None, 5.5])),
                Plots(source="radar", stamp=time, arrival=time, plots=(Plot(draw.random(), label="a"),)),
                SerialBytes(source="head", stamp=time, arrival=time, sent=True, data=draw.randbytes(9)),
            ]
        )


def record(path, messages, flush_every=20, opening=OPENED):
    recorder = Recorder(path, opening)
    for index, message in enumerate(messages, 1):
        recorder.record(message)
        if index % flush_every == 0:
            recorder.flush()
    recorder.conclude(Closing(end=opening.end))
    recorder.close()
    return path.read_bytes()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "timeline.mcap"


def test_the_mcap_package_reads_every_message_by_index_and_in_file_order(path):
    messages = list(some_messages(5000))
    data = record(path, messages, flush_every=3000)
    indexed = make_reader(io.BytesIO(data), validate_crcs=True)
    summary = indexed.get_summary()
    assert summary.statistics.message_count == 5000
    assert summary.statistics.chunk_count == len(summary.chunk_indexes) > 3
    for theirs in (indexed, NonSeekingReader(io.BytesIO(data), validate_crcs=True)):
        assert [json.loads(m.data)["stamp"] for _, _, m in theirs.iter_messages()] == [m.stamp for m in messages]
    picked = list(indexed.iter_messages(topics=["/radar/plots"], starting_at=10**9, ending_before=12 * 10**8))
    assert len(picked) == sum(isinstance(m, Plots) and 10**9 <= m.arrival < 12 * 10**8 for m in messages) > 0
    assert json.loads(next(indexed.iter_metadata()).metadata["scenario"]) == {"format": 1}


def test_each_message_suits_its_schema_and_lies_where_its_index_says(path):
    data = record(path, some_messages(60))
    for schema, _, message in make_reader(io.BytesIO(data)).iter_messages():
        jsonschema.validate(json.loads(message.data), json.loads(schema.data))
    found = 0
    for item in StreamReader(io.BytesIO(data), emit_chunks=True, validate_crcs=True).records:
        if isinstance(item, Chunk):
            chunk = zstandard.decompress(item.data)
        for time, offset in item.records if isinstance(item, MessageIndex) else ():
            assert chunk[offset] == 5
            assert int.from_bytes(chunk[offset + 9 : offset + 11], "little") == item.channel_id
            assert int.from_bytes(chunk[offset + 15 : offset + 23], "little") == time
            found += 1
    assert found == 60


def test_a_whole_file_gives_back_its_messages_and_their_digest(path):
    messages, digest = list(some_messages(300)), Digest()
    record(path, messages)
    timeline = Timeline(path.parent)
    for message in messages:
        digest.record(message)
    assert list(timeline.messages()) == messages
    assert (timeline.warnings, timeline.finished, timeline.closing.digest) == ([], True, digest.digest)


def test_a_cut_at_any_offset_gives_back_every_whole_chunk_before_it(path):
    messages = list(some_messages(100))
    data = record(path, messages)
    chunks = make_reader(io.BytesIO(data)).get_summary().chunk_indexes
    ends = [chunk.chunk_start_offset + chunk.chunk_length for chunk in chunks]
    offsets = {*range(0, len(data), 13), *(end + step for end in ends for step in (-1, 0, 1)), len(data) - 1}
    for offset in sorted(offsets):
        path.write_bytes(data[:offset])
        if offset < chunks[0].chunk_start_offset:
            with pytest.raises(InputError, match=r"timeline\.mcap: .*cut"):
                Timeline(path)
            continue
        timeline = Timeline(path)
        assert list(timeline.messages()) == messages[: 20 * sum(end <= offset for end in ends)]
        assert ["cut short at byte" in warning for warning in timeline.warnings] == [True]


@pytest.mark.parametrize("filling", [b"\0", b"\xff", b"\x06"])
def test_a_tail_that_a_power_cut_left_unwritten_counts_as_a_cut(path, filling):
    messages = list(some_messages(100))
    data = record(path, messages)
    chunk = make_reader(io.BytesIO(data)).get_summary().chunk_indexes[3]
    path.write_bytes(data[: chunk.chunk_start_offset + 100] + filling * 4096)
    timeline = Timeline(path)
    assert list(timeline.messages()) == messages[:60]
    assert f"cut short at byte {chunk.chunk_start_offset:,}" in timeline.warnings[0]


def test_a_flipped_bit_anywhere_is_reported_and_costs_at_most_its_chunk(path):
    messages = list(some_messages(100))
    data = record(path, messages)
    chunks = make_reader(io.BytesIO(data)).get_summary().chunk_indexes
    heads = {chunk.chunk_start_offset + step for chunk in chunks for step in range(60)}
    for offset in sorted({*range(0, len(data), 11), *heads}):
        spoilt = bytearray(data)
        spoilt[offset] ^= 1 << offset % 8
        path.write_bytes(spoilt)
        try:
            timeline = Timeline(path, skip_damaged=True)
        except InputError:
            assert offset < chunks[0].chunk_start_offset
            continue
        assert timeline.warnings, offset
        hit = [i for i, c in enumerate(chunks) if 0 <= offset - c.chunk_start_offset < c.chunk_length]
        read = list(timeline.messages())
        if read != messages:
            assert read == messages[: 20 * hit[0]] + messages[20 * hit[0] + 20 :], offset
            (loss,) = timeline.losses
            assert loss.lost == 20
            assert loss.start <= offset < loss.end


def test_damage_is_refused_with_its_place_unless_it_is_to_be_skipped(path):
    data = bytearray(record(path, some_messages(100)))
    chunk = make_reader(io.BytesIO(data)).get_summary().chunk_indexes[2]
    data[chunk.chunk_start_offset + 200] ^= 0xFF
    path.write_bytes(data)
    place = rf"between bytes {chunk.chunk_start_offset:,} and .* 20 messages from 0.019 s to 0.030 s are lost"
    with pytest.raises(InputError, match=place + r"\.\nAdd --skip-damaged"):
        Timeline(path)


def test_other_files_are_refused_with_the_cause(path):
    with pytest.raises(InputError, match="cannot be read: No such file"):
        Timeline(path)
    path.write_text("time_s,u_px\n")
    with pytest.raises(InputError, match="is not an MCAP file"):
        Timeline(path)
    for metadata, cause in (({}, "is not a timeline"), ({"format": "2"}, "format 2, which needs a newer hil-bench")):
        with path.open("wb") as file:
            writer = Writer(file)
            writer.start()
            writer.add_metadata(OPENING if metadata else "other", metadata)
            writer.add_message(writer.register_channel("/a", "json", 0), 0, b"{}", 0)
            writer.finish()
        with pytest.raises(InputError, match=cause):
            Timeline(path)


def test_the_format_knows_every_kind_of_message_and_data_sheet():
    defined = [kind for module in (hil.messages, hil.specs) for kind in vars(module).values() if isinstance(kind, type)]
    assert {kind for kind in defined if hasattr(kind, "SUBJECT")} <= set(reader._KINDS.values())
    assert {kind for kind in defined if issubclass(kind, hil.specs.Spec)} == set(about._SPECS.values())


def test_a_value_that_is_not_a_number_comes_back_as_one_that_is_not(path):
    record(path, [Angles(source="head", stamp=0, pan=math.nan, tilt=1.0)])
    (angles,) = Timeline(path).messages()
    assert math.isnan(angles.pan)


def test_a_stamp_in_seconds_is_refused_and_the_file_stays_sound(path):
    recorder = Recorder(path, OPENED)
    with pytest.raises(RunError, match=r"head: a stamp is a whole number of nanoseconds, not 0\.5"):
        recorder.record(Angles(source="head", stamp=0.5, pan=0.0, tilt=0.0))
    recorder.close()
    assert list(Timeline(path).messages()) == []
