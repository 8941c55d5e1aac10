"""A table as people save it reads as the clean one does, or is refused with its line and the cause."""

import gzip
import math
import random

import numpy as np
import pytest

from emulators.recordings.formats import files, table
from emulators.recordings.formats.quantities import Wanted
from emulators.recordings.loading import load_table
from emulators.recordings.settings import RecordingSettings
from hil.errors import InputError

ROWS = [(0.25 * k, 1200.5 + 10 * k, 358.25 - k) for k in range(8)]
HEADER = "time_s,range_m,azimuth_deg\n"
BODY = "".join(f"{t:.2f},{r:.2f},{a:.2f}\n" for t, r, a in ROWS)
CLEAN = HEADER + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
NOON = 1_709_294_400


@pytest.fixture
def read(save):
    def load(content, **settings):
        return load_table(
            RecordingSettings(recording=save("log.csv", content), **settings), Wanted((("range", "azimuth"),))
        )

    return load


def rows_of(loaded, start_s=0):
    time, range_m, azimuth = (loaded.columns[name] for name in ("time", "range", "azimuth"))
    return np.column_stack([(time - start_s * 10**9) / 1e9, range_m, np.degrees(azimuth)])


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian, unmarked": CLEAN.encode("utf-16-be"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows code page": ("Meßflug über Köln\ntime_s,range_m,Azimuth (°)\n" + BODY).encode("cp1252"),
    "Cyrillic code page": ("Журнал\n" + CLEAN).encode("cp1251"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "semicolons and decimal commas": EUROPEAN,
    "thousands separators": EUROPEAN.replace(";12", ";1.2"),
    "Excel's sep line": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": each_line(lambda line: '"' + line.replace(";", '","') + '"', EUROPEAN),
    "aligned by spaces": each_line(lambda line: "".join(f"{cell:>14}" for cell in line.split(","))),
    "upper-case header": CLEAN.upper(),
    "padded": each_line(lambda line: " " + line.replace(",", " , ") + " "),
    "units in brackets": "Time [s],Range (m),Bearing / deg\n" + BODY,
    "camel case": "timeS,rangeM,azimuthDeg\n" + BODY,
    "a row of units": "time,range,azimuth\ns,m,deg\n" + BODY,
    "units twice": HEADER + "s,m,-\n" + BODY,
    "title": "Flight 12, site B\nRecorded: 1 March; time, range and bearing\n\n" + CLEAN,
    "NumPy's commented header": "# " + CLEAN,
    "commented header above a comment": "# " + HEADER + "# calibrated\n" + BODY,
    "comments": "# log\n" + CLEAN.replace("\n0.50,", "\n# paused\n0.50,"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n") + ",,\n  \n",
    "extra columns": each_line(lambda line: f'x,{line},"a, b"'),
    "index column": "," + HEADER + "".join(f"{k},{line}\n" for k, line in enumerate(BODY.split())),
    "notes over two lines": HEADER.replace("\n", ",note\n") + each_line(lambda line: line + ',"one\ntwo"', BODY),
    "trailing delimiters": HEADER + each_line(lambda line: line + ",", BODY),
    "columns reversed": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "header again": CLEAN.replace("1.00,", HEADER + "1.00,"),
    "zeros after a power cut": CLEAN + "\0" * 500,
    "gzipped": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_rows(read, form):
    loaded = read(FORMS[form])
    assert rows_of(loaded) == pytest.approx(np.array(ROWS))
    assert loaded.flaws.warnings() == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_characters_and_line_ends_survive_the_edges_of_blocks(read, monkeypatch, encoding):
    for size in range(20, 40):
        monkeypatch.setattr(files, "_BLOCK_BYTES", size)
        text = CLEAN.replace("_deg", " °").replace("\n", "\r\n")
        assert rows_of(read(text.encode(encoding))) == pytest.approx(np.array(ROWS))
        with pytest.raises(InputError, match="line 10: "):
            read((text + "x,y,z\r\n").encode(encoding))


@pytest.mark.parametrize("kept", range(1, len("2.00,1280.50,350.25")))
def test_a_last_line_cut_anywhere_is_left_out_and_counted(read, kept):
    loaded = read(CLEAN + "2.00,1280.50,350.25"[:kept])
    assert rows_of(loaded) == pytest.approx(np.array(ROWS))
    (warning,) = loaded.flaws.warnings()
    assert warning.startswith("1 row left out as cut short or corrupt (line 10, the last")


def test_a_cut_gzip_file_gives_its_whole_rows(read):
    packed = gzip.compress((HEADER + "".join(f"{k},{k * 7 % 1000}.5,1.5\n" for k in range(5000))).encode())
    loaded = read(packed[: len(packed) // 2])
    assert 1000 < len(loaded) < 5000
    assert loaded.columns["range"].tolist() == [k * 7 % 1000 + 0.5 for k in range(len(loaded))]
    assert loaded.flaws.counts == {"damaged_rows": 1}


def test_columns_and_units_are_mapped(read):
    text = "Dist;ms;Dir;range_m\n" + "".join(f"{r / 1852};{t * 1000};{a / 0.9};7\n" for t, r, a in ROWS)
    loaded = read(text, columns={"range_nmi": "dist", "time_ms": 2, "azimuth_gon": "Dir"})
    assert rows_of(loaded) == pytest.approx(np.array(ROWS))


@pytest.mark.parametrize("body", [BODY, EUROPEAN.partition("\n")[2], "Flight 12 at site B\n" + BODY])
def test_a_file_without_a_header_is_read_by_numbers(read, body):
    assert rows_of(read(body, columns={"time_s": 1, "range_m": 2, "azimuth_deg": 3})) == pytest.approx(np.array(ROWS))


def test_a_header_is_not_a_row_when_columns_are_numbered(read):
    loaded = read("Flight 12, site B, east\nA,B,C\n" + BODY, columns={"time_s": 1, "range_m": 2, "azimuth_deg": 3})
    assert rows_of(loaded) == pytest.approx(np.array(ROWS))


def test_rows_above_the_header_are_counted(read):
    assert read("7,1.5,2.5\n" + CLEAN).flaws.warnings() == ["1 row left out as unusable (above the header on line 2)"]


@pytest.mark.parametrize("start", ["#DIV/0!", "# 2.00"])
def test_a_row_that_begins_like_a_comment_is_counted(read, start):
    assert read(f"{CLEAN}{start},1,1\n").flaws.counts == {"unusable_rows": 1}


def test_rows_that_are_filtered_out_need_not_be_readable(read):
    text = "time_s,range_m,azimuth_deg,State\n0,5,1, OK\n1,ERR,ERR,fault\n2,6,2,1.0\n"
    loaded = read(text, keep={"state": ["ok", 1]})
    assert loaded.columns["range"].tolist() == [5, 6]
    assert loaded.flaws.warnings() == ["1 row left out by `keep` (the first on line 3, with 'fault')"]


@pytest.mark.parametrize(
    ("heading", "written", "settings"),
    [
        ("unix_time_s", lambda t: f"{NOON + t}", {}),
        ("timestamp_ms", lambda t: f"{(NOON + t) * 1000:.0f}", {}),
        ("stamp_ns", lambda t: f"{NOON * 10**9 + round(t * 1e9)}", {}),
        ("time", lambda t: f"2024-03-01T12:00:{t:06.3f}Z", {}),
        ("Time (UTC)", lambda t: f"2024-03-01 13:00:{t:012.9f}+01:00", {}),
        ("datetime", lambda t: f"2024/3/1 12:00:{t:05.2f} UTC", {}),
        ("date", lambda t: f"01/03/2024 12:00:{t:05.2f}", {"time_format": "%d/%m/%Y %H:%M:%S.%f"}),
        ("time", lambda t: f"12:00:{t:05.2f}", {"time_offset_s": NOON - 43_200}),
    ],
)
def test_times_in_every_form_are_exact(read, heading, written, settings):
    loaded = read(
        f"{heading},range_m,azimuth_deg\n" + "".join(f"{written(t)},{r},{a}\n" for t, r, a in ROWS), **settings
    )
    assert loaded.columns["time"].tolist() == [NOON * 10**9 + k * 250_000_000 for k in range(8)]


def test_dates_without_a_zone_are_utc_with_a_warning(read):
    loaded = read(HEADER + "2024-03-01 12:00:00,1,1\n")
    assert loaded.columns["time"].tolist() == [NOON * 10**9]
    assert "taken as UTC" in loaded.flaws.warnings()[0]


def test_times_of_day_pass_midnight(read):
    assert rows_of(read(HEADER + "23:59:59,1,1\n00:00:00,1,1\n00:00:01,1,1\n"))[:, 0].tolist() == [86399, 86400, 86401]


def test_an_ambiguous_mark_is_settled_by_the_setting(read):
    text = "time_s\trange_m\tazimuth_deg\n1\t1,234\t5\n"
    assert read(text, decimal_mark=",").columns["range"] == [1.234]
    assert read(text, decimal_mark=".").columns["range"] == [1234]


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("", {}, "log.csv: is empty"),
        (HEADER, {}, "has no rows"),
        (BODY, {}, "line 1: there is no header"),
        ("Title\n" + CLEAN.replace("range_m", "rnge_m"), {}, "line 2: there is no column range_m among time_s, rnge_m"),
        (CLEAN.replace("range_m", "Range"), {}, "line 1: column 'Range' names no unit"),
        (each_line(lambda line: f"{line},{line.split(',')[1]}"), {}, "columns 2 and 4 could both be the range"),
        (CLEAN.replace("1220.50", "12O0"), {}, "line 4: column 'range_m': '12O0' is not a number"),
        (CLEAN.replace("1220.50", "1_220"), {}, "line 4: column 'range_m': '1_220' is not a number"),
        (CLEAN.replace("356.25", "inf"), {}, "line 4: column 'azimuth_deg': 'inf' is out of range"),
        (HEADER + BODY.replace(".", ","), {}, "line 2: has 6 values .* decimal commas need semicolons"),
        (CLEAN.replace("\n0.50,", '\n0.50,"'), {}, "line 4: a quote opened here"),
        ("time_s\trange_m\tazimuth_deg\n1\t1,234\t5\n", {}, "line 2: .*'1,234' may hold .* set decimal_mark"),
        (EUROPEAN.replace("1220,50", "1.220"), {}, "line 4: .*'1.220' may hold"),
        (HEADER + "01/02/2024 10:00:00,1,1\n", {}, "line 2: .*set time_format"),
        (HEADER + "01/02/2024,1,1\n", {}, "line 2: .*set time_format"),
        (HEADER + "2024-02-30T10:00:00,1,1\n", {}, "line 2: .*neither a number nor an ISO date"),
        (HEADER + f"{NOON}000,1,1\n", {}, "line 2: .*time_ms"),
        (CLEAN, {"columns": {"range_m": "dist"}}, "line 1: there is no column 'dist'"),
        (CLEAN, {"columns": {"range_yd": "range_m"}}, "columns.range_yd: .*Choose from: range_m"),
        (CLEAN, {"columns": {"range_m": 9}}, "no column 9"),
        (CLEAN, {"keep": {"status": [0]}}, "there is no column 'status'"),
        (CLEAN, {"keep": {"range_m": [0]}}, "has no rows to play; 8 rows left out by `keep`"),
        (b"PK\x03\x04" + bytes(100), {}, "save the table as CSV"),
        (b"\x1f\x8b" + bytes(range(100)), {}, "gzip data is damaged"),
        (CLEAN + "9" * 300_000, {}, "line 10: longer than the limit"),
        (HEADER + "".join(f"1,{k},1\n" for k in range(10_001)), {}, "limit of 10,000 rows share one stamp"),
        (HEADER + "".join(f"{k}e-9,1,1\n" for k in range(100)), {}, "limit of 100,000 stamps a second"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_place(read, content, settings, message):
    with pytest.raises(InputError, match=message):
        read(content, **settings)


def test_the_limits_on_size_hold_for_what_a_gzip_file_unpacks_to(read, monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 7)
    with pytest.raises(InputError, match="limit of 7 rows"):
        read(CLEAN)
    monkeypatch.setattr(files, "LARGEST_BYTES", 10_000)
    with pytest.raises(InputError, match="larger than the limit"):
        read(gzip.compress(b"\n" * 20_000))


def test_damage_anywhere_is_read_or_refused_and_never_crashes(read):
    chance, outcomes = random.Random(1), set()
    for _ in range(400):
        data = bytearray(chance.choice([CLEAN, EUROPEAN]).encode())
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(data))
            data[at : at + chance.randint(0, 30)] = bytes(
                chance.choices(b'\0\r\n",;.-:e#\xff 9', k=chance.randint(0, 3))
            )
        try:
            stamps = read(bytes(data)).columns["time"]
            assert (np.diff(stamps) >= 0).all()
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("times", "played", "order", "counts"),
    [
        ([1, 3, 2, 4, 5, 6, 7], [1, 2, 3, 4, 5, 6, 7], [0, 2, 1, 3, 4, 5, 6], {"unordered_stamps": 1}),
        ([4, 3, 2, 1], [1, 2, 3, 4], [3, 2, 1, 0], {"unordered_stamps": 3}),
        ([5, 6, 7, 8, 0, 1, 2], [5, 6, 7, 8, 9, 10, 11], range(7), {"restarts": 1}),
        ([0, 1, 2, 0, 1, 2], range(6), range(6), {"restarts": 1}),
        ([0, 1, 2, 3, 4] * 3, range(15), range(15), {"restarts": 2}),
        # A wild stamp, a late block and rows sent again are not restarts.
        ([1, 2, 99, 3, 4, 5], [1, 2, 3, 4, 5, 99], [0, 1, 3, 4, 5, 2], {"unordered_stamps": 1}),
        ([2, 3, 4, 5, 0, 1, 6, 7], range(8), [4, 5, 0, 1, 2, 3, 6, 7], {"unordered_stamps": 1}),
        ([0, 1, 2, 3, 4, 5, 4, 5], [0, 1, 2, 3, 4, 4, 5, 5], [0, 1, 2, 3, 4, 6, 5, 7], {"unordered_stamps": 1}),
        ([NOON + k for k in (3, 4, 5, 0, 1, 2)], range(NOON, NOON + 6), [3, 4, 5, 0, 1, 2], {"unordered_stamps": 1}),
        ([1, math.nan, 2], [1, 2], [0, 2], {"unusable_rows": 1}),
    ],
)
def test_stamps_are_put_in_order_and_counted(read, times, played, order, counts):
    loaded = read(HEADER + "".join(f"{t},{row},0\n" for row, t in enumerate(times)))
    assert rows_of(loaded)[:, :2].tolist() == [list(pair) for pair in zip(played, order, strict=True)]
    assert loaded.flaws.counts == counts
    assert len(loaded.flaws.warnings()) == 1


def test_a_restart_can_be_declared_a_merge(read):
    loaded = read(HEADER + "".join(f"{t},1,0\n" for t in (5, 6, 7, 8, 0, 1, 2)), on_restart="sort")
    assert rows_of(loaded)[:, 0].tolist() == [0, 1, 2, 5, 6, 7, 8]
