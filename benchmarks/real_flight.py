"""The real drone flight, from its CSV files to a median error, against Stone Soup. It needs ../shared."""

import math
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import cv2
import numpy as np

import scenarios
from benchmarks.measuring import Figure, best_times
from benchmarks.peers import stone_soup_ekf
from hil.frames import attitude
from scenarios.scoring.tracks import ESTIMATE, distances, time_weights

EXAMPLE = Path(__file__).resolve().parents[2] / "shared" / "examples" / "drone-cameras.toml"
_CONVERGED = (cv2.TERM_CRITERIA_COUNT, 100, 0.0)
# Ours is run this often during Stone Soup's one run, so that both meet the same machine.
_TURNS = 8
T = TypeVar("T")


def _read(name: str) -> np.ndarray:
    return np.loadtxt(EXAMPLE.parent / name, delimiter=",", skiprows=1)


def _pausing(items: Sequence[T], pause: Callable[[], object]) -> Iterator[T]:
    for index, item in enumerate(items):
        if index % math.ceil(len(items) / _TURNS) == 0:
            pause()
        yield item


def _stone_soup_median_m(pause: Callable[[], object]) -> float:
    """It is spared the start, which it is given from the truth, and the gating, recording and report."""
    scenario = tomllib.loads(EXAMPLE.read_text(encoding="utf-8"))
    undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)
    timed = []
    for camera in scenario["sensors"].values():
        rows, matrix = _read(camera["recording"]), np.array(camera["camera_matrix"])
        pixels = rows[:, np.newaxis, 1:].copy()
        flat = undistort(pixels, matrix, np.array(camera["distortion"]), R=None, P=None, criteria=_CONVERGED)
        east, north, up = attitude(*np.radians(camera["attitude_deg"])) @ np.insert(flat.reshape(-1, 2), 0, 1, axis=1).T
        sigma = camera["sigma_px"] / math.sqrt(matrix[0, 0] * matrix[1, 1])
        model = stone_soup_ekf.sensor_model(camera["position_m"], sigma, sigma)
        bearings = zip(rows[:, 0], np.arctan2(east, north), np.arctan2(up, np.hypot(east, north)), strict=True)
        timed += [(bearing[0], stone_soup_ekf.detection(*bearing, model)) for bearing in bearings]
    times, detections = zip(*sorted(timed, key=lambda pair: pair[0]), strict=True)
    truth = _read(scenario["targets"]["drone"]["recording"])
    noise = scenario["estimators"]["tracker"]["process_noise_m2ps3"]
    positions = stone_soup_ekf.track(
        truth[0, 0], np.append(truth[0, 1:], [0, 0, 0]), np.eye(6), noise, _pausing(detections, pause)
    )
    errors = positions - np.column_stack([np.interp(times, truth[:, 0], axis) for axis in truth[:, 1:].T])
    # Weighted by time, as the bench's own median is.
    rows = np.zeros(len(times), ESTIMATE)
    rows["time_s"], rows["error_m"] = times, errors
    rows = rows[rows["time_s"] >= scenario["score_from_s"]]
    weights = time_weights(rows, scenario["score_from_s"])
    return float(np.quantile(distances(rows), 0.5, weights=weights, method="inverted_cdf"))


def measure() -> list[Figure]:
    if not EXAMPLE.is_file():
        print(f"real_flight is skipped: it needs {EXAMPLE}", file=sys.stderr)
        return []
    ours_m = scenarios.run(EXAMPLE).metrics["tracker.position_median_m"]
    with tempfile.TemporaryDirectory() as folder:
        (recorded_s,) = best_times(lambda: scenarios.run(EXAMPLE, out=folder, overwrite=True), rounds=2)
    turns_s: list[float] = []
    began = time.perf_counter()
    theirs_m = _stone_soup_median_m(lambda: turns_s.extend(best_times(lambda: scenarios.run(EXAMPLE), rounds=1)))
    ours_s, theirs_s = sum(turns_s) / len(turns_s), time.perf_counter() - began - sum(turns_s)
    if not math.isclose(ours_m, theirs_m, rel_tol=0.1):
        raise AssertionError(f"the median errors disagree: {ours_m:.3f} m, and Stone Soup's {theirs_m:.3f} m")
    race = f"{ours_s:.1f} s against {theirs_s:.0f} s, from the CSV files to the score"
    return [
        Figure("Real drone flight, with timeline and report", recorded_s, "s", at_most=15),
        Figure("Real drone flight, against Stone Soup", theirs_s / ours_s, "times", at_least=20, detail=race),
        Figure(
            "Real drone flight, median error",
            ours_m,
            "m",
            at_most=round(theirs_m, 4),
            detail="the target is Stone Soup's",
        ),
    ]
