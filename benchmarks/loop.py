"""The optical scenario running free: its speed, its memory, and how long it takes to start."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import scenarios
from benchmarks.measuring import Figure, best_times

_UNRENDERED = {"sensors.eo.render": False, "sensors.ir.render": False}
# Linux's own count of a process's peak memory, printed as it exits.
_HIL = """
import atexit, scenarios.cli
atexit.register(lambda: print(open("/proc/self/status").read()))
scenarios.cli.main()
"""


def _speed(work: str, overrides: dict[str, bool], folder: Path, target: float) -> Figure:
    results = [scenarios.run("optical", overrides, out=folder, overwrite=True) for _ in range(7)]
    loop_s = min(result.wall_s for result in results)
    detail = f"{loop_s:.3f} s for 40 s, the best of 7"
    return Figure(work, results[0].sim_s / loop_s, "times real time", at_least=target, detail=detail)


def _command(folder: Path, cache: Path) -> tuple[float, float, str]:
    """The seconds that `hil run optical` spends outside its loop, its peak megabytes, and what it said."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _HIL, "run", "optical", "--out", str(folder), "--overwrite"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        capture_output=True,
        text=True,
        check=True,
    )
    outside_s = time.perf_counter() - began - json.loads((folder / "summary.json").read_text())["wall_s"]
    return outside_s, int(done.stdout.partition("VmHWM:")[2].split()[0]) / 1000, done.stderr


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, cache = Path(scratch, "out"), Path(scratch, "cache")
        first_s, first_mb, said = _command(folder, cache)
        later_s, later_mb, said_later = min(_command(folder, cache) for _ in range(3))
        if "Compiling" not in said or "Compiling" in said_later:
            raise AssertionError("the first run, and only the first, must say that it compiles")
        command = [sys.executable, "-m", "scenarios", "--help"]
        (help_s,) = best_times(lambda: subprocess.run(command, capture_output=True, check=True))
        outside = "all that the command does outside the loop, the report included"
        return [
            _speed("Optical scenario, rendered and recorded, one core", {}, folder, 50),
            _speed("The same with `render = false`", _UNRENDERED, folder, 100),
            Figure(
                "Optical scenario, peak memory", later_mb, "MB", at_most=400, detail=f"{first_mb:.0f} MB when compiling"
            ),
            Figure("First run, with compilation", first_s, "s", at_most=30, detail=outside),
            Figure("Later runs", later_s, "s", at_most=3, detail=outside),
            Figure("`hil --help`", help_s, "s", at_most=0.5),
        ]
