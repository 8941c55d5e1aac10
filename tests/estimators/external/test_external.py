import os
import subprocess
import sys
import tty

import pytest

from estimators.external.lines import LONGEST_LINE, LineSplitter, NonsenseError, parse_reply
from hil.errors import RunError
from hil.messages import SerialBytes, Tracks
from scenarios.library import example_tracker
from tests.playing import UNRENDERED, play

SHORT = {**UNRENDERED, "duration_s": 4, "estimators.tracker.timeout_s": 30, "estimators.tracker.startup_s": 60}
READY = 'import sys, time, json\ninput(); print(\'{"type": "ready"}\', flush=True)\n'


def with_program(code, **settings):
    tracker = {"command": ["python", "-c", code], **settings}
    return play("optical-external", {**SHORT, **{f"estimators.tracker.{key}": value for key, value in tracker.items()}})


def test_the_example_closes_the_whole_loop_over_a_pipe_and_repeats_in_lock_step():
    assert play("optical-external", {**SHORT, "duration_s": 40}).result.passed
    assert len({play("optical-external", SHORT).result.digest for _ in range(2)}) == 1


@pytest.mark.parametrize("timing", ["lockstep", "paced"])
def test_the_example_closes_the_loop_over_a_pseudo_terminal_despite_a_boot_banner(timing):
    near, far = os.openpty()
    tty.setraw(far)
    code = f"input(); print('booting...'); exec(open({example_tracker.__file__!r}).read())"
    with subprocess.Popen([sys.executable, "-c", code], stdin=near, stdout=near) as board:
        try:
            changes = {"command": "none", "port": os.ttyname(far), "timing": timing}
            played = play("optical-external", {**SHORT, **{f"estimators.tracker.{k}": v for k, v in changes.items()}})
            assert board.wait(30) == 0
        finally:
            board.kill()
            os.close(near)
            os.close(far)
    assert played.metrics["eo.in_view_fraction"] == 1
    assert played.metrics["tracker.position_median_m"] < 20
    assert {chunk.sent for chunk in played.of("tracker", SerialBytes)} == {True, False}


def test_paced_its_real_delay_counts():
    slow = READY + (
        "for line in sys.stdin:\n"
        "    m = json.loads(line); time.sleep(0.02)\n"
        "    if 'n' in m: print(json.dumps({'type': 'tracks', 'n': m['n'], 'time_s': m['time_s']}), flush=True)"
    )
    played = with_program(slow, timing="paced")
    assert played.metrics["tracker.reply_mean_ms"] >= 20
    assert min(estimate.arrival - estimate.stamp for estimate in played.of("tracker", Tracks)) >= 40e6


@pytest.mark.parametrize("timing", ["lockstep", "paced"])
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("time.sleep(600)", "did not answer message 1 within timeout_s = 0.5"),
        ("input(); sys.exit(7)", "the program exited with status 7"),
        ("input(); print('x = 3', flush=True); time.sleep(600)", "in the line 'x = 3'"),
        ("""input(); print('{"type": "ack", "n": 9999}', flush=True); time.sleep(600)""", "a reply to message 9999"),
        ("input()\nwhile True: sys.stdout.write('x' * 9999)", "in the line 'xxx"),
    ],
    ids=["hangs", "dies", "chatters", "miscounts", "floods"],
)
def test_a_tracker_that_misbehaves_is_reported_and_ended(code, message, timing):
    with pytest.raises(RunError, match=f"^tracker: .*{message}"):
        with_program(READY + code, timing=timing, timeout_s=0.5 if "within" in message else 30)


def test_one_that_never_starts_is_reported():
    with pytest.raises(RunError, match='did not answer "hello"'):
        with_program("import time; time.sleep(600)", startup_s=0.2)
    with pytest.raises(RunError, match="cannot start 'no-such-tracker'"):
        with_program("", command=["no-such-tracker"])


@pytest.mark.parametrize(
    "line",
    [
        b'{"type": "ack"}',
        b'{"type": "tracks", "n": 1}',
        b'{"type": "tracks", "n": 1, "time_s": NaN}',
        b'{"type": "tracks", "n": 1, "time_s": 1, "tracks": [{"position_m": [1, 2]}]}',
        b'{"type": "tracks", "n": 1, "time_s": 1, "cue": {"origin_m": [0, 0, 0], "direction": [0, 0, 0]}}',
        b"\xff\xfe",
        b"[" * 100_000,
    ],
    ids=range(7),
)
def test_nonsense_is_named(line):
    with pytest.raises(NonsenseError, match="in the line"):
        parse_reply(line)


def test_lines_are_split_wherever_the_bytes_break():
    splitter = LineSplitter()
    assert [line for byte in b"ab\r\n\ncd\ne" for line in splitter.feed(bytes([byte]))] == [b"ab\r", b"cd"]
    assert len(splitter.feed(b"x" * LONGEST_LINE)) == 1


def test_a_program_starts_beside_the_file_that_gives_its_command(tmp_path):
    (tmp_path / "mine.py").write_text("from scenarios.library.example_tracker import main\nmain()\n")
    (tmp_path / "mine.toml").write_text(
        'format = 1\nextends = "optical-external"\nestimators.tracker.command = ["python", "mine.py"]\n'
    )
    assert play(tmp_path / "mine.toml", UNRENDERED | {"duration_s": 3}).metrics["tracker.estimates"] > 0
