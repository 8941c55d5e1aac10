"""How time and memory grow with the length of a recording, and what reading a CSV costs."""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import Figure, best_times
from emulators.recordings.formats.quantities import Wanted
from emulators.recordings.loading import load_table
from emulators.recordings.settings import RecordingSettings

RATE_HZ = 50

SCENARIO = """
format = 1
duration_s = {duration_s}

[targets.drone]
recording = "{log}"

[sensors.station]
kind = "radar"
recording = "{log}"
sigma_m = 0.1
"""

# The kernel's count for the process would include its parent's memory before the exec; VmHWM does not.
CHILD = """
import re, sys, time, scenarios
scenarios.run(sys.argv[1], out=sys.argv[2])
print(time.process_time(), re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
"""


def write_log(path: Path, rows: int) -> Path:
    """A circling drone's positions, with what a radar at the origin measures of it."""
    time_s = np.arange(rows) / RATE_HZ
    turn = time_s / 20 % (2 * np.pi)
    steady = np.ones(rows)
    columns = time_s, 400 * np.sin(turn), 400 * np.cos(turn), 300 * steady, 500 * steady, turn, np.arcsin(0.6) * steady
    header = "time_s,east_m,north_m,up_m,range_m,azimuth_rad,elevation_rad"
    np.savetxt(path, np.column_stack(columns), "%.5f", ",", header=header, comments="")
    return path


def cost(folder: Path, rows: int, duration_s: float) -> tuple[float, float]:
    """The CPU seconds and peak megabytes of a whole process that runs the scenario and writes its files."""
    log = write_log(folder / f"{rows}.csv", rows)
    scenario = folder / f"{rows}-{duration_s:g}.toml"
    scenario.write_text(SCENARIO.format(duration_s=duration_s, log=log.name))
    command = [sys.executable, "-c", CHILD, str(scenario), str(scenario.with_suffix(""))]
    cpu_s, peak_kb = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    return float(cpu_s), int(peak_kb) / 1024


def growth(work: str, short: tuple[float, float], long: tuple[float, float]) -> list[Figure]:
    return [
        Figure(
            f"{work}: time", long[0] / short[0], "×", at_most=12, detail=f"{long[0]:.1f} s against {short[0]:.1f} s"
        ),
        Figure(
            f"{work}: memory",
            long[1] / short[1],
            "×",
            at_most=1.5,
            detail=f"{long[1]:.0f} MB against {short[1]:.0f} MB",
        ),
    ]


def reading(folder: Path, rows: int) -> Figure:
    settings = RecordingSettings(recording=write_log(folder / "read.csv", rows))

    def bare() -> object:
        with settings.recording.open(newline="") as file:
            reader = csv.reader(file)
            next(reader)
            return np.array([[float(cell) for cell in row[:4]] for row in reader])

    ours_s, bare_s = best_times(lambda: load_table(settings, Wanted((("east", "north", "up"),))), bare)
    detail = f"{ours_s / rows * 1e6:.2f} µs a row against {bare_s / rows * 1e6:.2f}"
    return Figure("Reading a CSV, against a bare csv.reader loop", ours_s / bare_s, "× the time", detail=detail)


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        whole = [cost(folder, rows, rows / RATE_HZ) for rows in (20_000, 200_000)]
        excerpt = [cost(folder, rows, 10) for rows in (100_000, 1_000_000)]
        return [
            *growth("Playing 200,000 rows, against 20,000", *whole),
            *growth("Playing 10 s of 1,000,000 rows, against 100,000", *excerpt),
            reading(folder, 50_000),
        ]
