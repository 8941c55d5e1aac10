"""How fast a timeline is written and replayed, and how runs and replays grow with their length."""

import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from mcap.writer import Writer

import scenarios
from benchmarks.measuring import CIRCLING, Figure, best_times
from hil.timeline.writer import Recorder, encode

_SHORT_S = 40


def _cost(folder: Path, duration_s: int | None) -> tuple[float, float]:
    """CPU seconds and peak megabytes to run for `duration_s`, or with None to replay the folder, files included."""

    def work(length_s: int | None, out: Path) -> None:
        if duration_s is None:
            scenarios.replay(folder, to_s=length_s, out=out / "replay")
        else:
            scenarios.run("optical", CIRCLING | {"duration_s": length_s}, out=out)

    work(3, folder / "warm-up")
    began = time.process_time()
    work(duration_s, folder)
    took_s = time.process_time() - began
    # Unlike getrusage's, this peak owes nothing to the parent process.
    return took_s, int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def _in_new_process(folder: Path, duration_s: int | None) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_cost, folder, duration_s).result()


def _growth(root: Path) -> list[Figure]:
    figures = []
    for what, lengths in (("run", (_SHORT_S, 10 * _SHORT_S)), ("replay", (None, None))):
        (short_s, short_mb), (long_s, long_mb) = map(_in_new_process, (root / "short", root / "long"), lengths)
        work = f"A {what} ten times as long"
        figures += [
            Figure(
                f"{work}: CPU time", long_s / short_s, "times", at_most=12, detail=f"{long_s:.2f} s, {short_s:.2f} s"
            ),
            Figure(
                f"{work}: peak memory",
                long_mb / short_mb,
                "times",
                at_most=1.5,
                detail=f"{long_mb:.0f} MB, {short_mb:.0f} MB",
            ),
        ]
    size_mb = max(report.stat().st_size for report in (root / "long").rglob("report.html")) / 1e6
    return [*figures, Figure(f"The report of {10 * _SHORT_S} s", size_mb, "MB", at_most=15)]


def _replay_speed(root: Path) -> Figure:
    results, cpu_s = [], []
    for _ in range(5):
        began = time.process_time()
        results.append(scenarios.replay(root / "optical", out=root / "again", overwrite=True))
        cpu_s.append(time.process_time() - began)
    sim_s, wall_s = results[0].sim_s, min(result.wall_s for result in results)
    detail = f"{sim_s:g} s in {wall_s:.3f} s; {min(cpu_s):.3f} s of CPU with opening, scoring and the report"
    return Figure(
        "Replay of the optical timeline, recorded again", sim_s / wall_s, "times real time", 100, detail=detail
    )


def _recording_speed(root: Path) -> Figure:
    timeline = scenarios.Timeline(root / "optical")
    messages = list(timeline.messages())

    def ours() -> None:
        recorder = Recorder(root / "ours.mcap", timeline.opening)
        for message in messages:
            recorder.record(message)
        recorder.close()

    def theirs() -> None:
        with (root / "theirs.mcap").open("wb") as file:
            writer = Writer(file)
            writer.start()
            channel = writer.register_channel("/all", "json", 0)
            for message in messages:
                writer.add_message(channel, message.arrival, encode(message), message.stamp)
            writer.finish()

    ours_us, theirs_us = (1e6 * took_s / len(messages) for took_s in best_times(ours, theirs))
    detail = f"{ours_us:.1f} µs a message with the digest and syncing, against {theirs_us:.1f} µs without"
    return Figure("Recording, against the mcap package's writer", theirs_us / ours_us, "times as fast", detail=detail)


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        scenarios.run("optical", out=root / "optical")
        return [_replay_speed(root), _recording_speed(root), *_growth(root)]
