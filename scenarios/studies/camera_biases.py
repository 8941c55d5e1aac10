"""The experiments of Taghavi (2016), chapter 4: two airborne cameras' gimbal biases from common targets."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.bias_methods import CameraNoise, Frames, geolocate, gimbal_biases
from hil.component import random_stream
from hil.frames import Array, Pose, attitude, turned
from scenarios.charts import Chart, Series
from scenarios.studies.errors import rms
from scenarios.studies.results import Experiment, Row, Study

RUNS, FRAMES = 100, 100
TARGETS = np.array([(east, north, 0.0) for north in range(-30, 91, 40) for east in range(-90, 31, 40)])
POSITIONS = np.array([[-100.0, -50.0, 350.0], [25.0, 100.0, 350.0]])
ATTITUDES = np.radians([[2.0, 4.0, 3.0], [3.0, 3.0, 3.0]])
# The thesis's elevation is positive downward, and so are the biases in its tables.
TO_TILT = np.array([1.0, -1.0])
ANGLES = np.radians([[81.0, 85.0], [79.0, 82.0]]) * TO_TILT
FOCAL_PX, CENTRES_PX = np.array([548.0, 556.0]), np.array([[316.4, 223.0], [520.0, 498.0]])
# The thesis's two offsets, from the centre of mass to the gimbal and on to the lens, in the axes of the head.
LENS_M = np.array([0.0, 0.04, 0.01])
SIGMA_M, SIGMA_ATTITUDE, SIGMA_ENCODER, ATTITUDE_BIAS = 2.0, math.radians(0.1), math.radians(1), math.radians(0.5)
WEIGHTED = CameraNoise(SIGMA_M, SIGMA_ATTITUDE, SIGMA_ENCODER, attitude_bias=ATTITUDE_BIAS)
UNWEIGHTED = CameraNoise(ground_m=10.0)
BIAS_NAMES = ("pan 1", "tilt 1", "pan 2", "tilt 2")
GEOLOCATIONS = ("biased", "debiased", "with known biases")

SETS_DEG = np.array([[-2, 4.5, 2, -3], [-3] * 4, [3] * 4, [0] * 4, *(4 * np.eye(4))])
PUBLISHED_DEG = (
    (0.32, 0.71, 0.24, 0.50),
    (0.81, 0.72, 0.62, 0.62),
    (0.76, 0.67, 0.51, 0.66),
    (0.71, 0.63, 0.56, 0.52),
    (0.73, 0.94, 0.67, 0.89),
    (0.48, 0.76, 0.33, 0.72),
    (0.99, 0.65, 0.65, 0.56),
    (0.98, 0.74, 0.73, 0.67),
)
PUBLISHED_M = (
    ((33.50, 11.39, 9.20), (17.01, 11.84, 10.21)),
    ((20.82, 9.82, 9.13), (25.27, 10.26, 10.25)),
    ((24.45, 10.10, 8.98), (33.74, 10.25, 10.16)),
    ((9.21, 10.58, 9.36), (10.33, 10.79, 10.25)),
    ((14.32, 10.35, 9.52), (10.27, 10.78, 10.18)),
    ((30.16, 11.42, 9.15), (10.20, 12.34, 10.33)),
    ((9.31, 11.10, 9.03), (20.26, 10.91, 10.51)),
    ((8.86, 11.05, 8.82), (20.17, 11.12, 10.23)),
)
# An independent calculation of the first set, for the first camera.
REFERENCE_M = (29.4, 9.7, 8.4)


class Outcome(NamedTuple):
    """The RMSE of the four biases in degrees, and of each camera's three `GEOLOCATIONS` in metres."""

    biases_deg: Array
    places_m: Array


def true_biases(number: int) -> Array:
    """Pan and tilt for each camera in one of the eight sets, counted from zero."""
    return np.radians(SETS_DEG[number]).reshape(2, 2) * TO_TILT


def reports(biases: Array, noise: Array, attitude_bias: float = ATTITUDE_BIAS) -> Frames:
    """What the cameras report, given standard normal `noise` (frames, 2, 8)."""
    pixels = []
    for position, angles, (pan, tilt), centre in zip(POSITIONS, ATTITUDES, ANGLES, CENTRES_PX, strict=True):
        head = Pose(position, attitude(*angles) @ turned(pan, tilt))
        seen = (TARGETS - head.position) @ head.rotation - LENS_M
        pixels.append(centre + FOCAL_PX * seen[:, 1:] / seen[:, :1])
    encoders = ANGLES + biases + SIGMA_ENCODER * noise[..., :2]
    return Frames.of(
        POSITIONS + SIGMA_M * noise[..., 5:],
        ATTITUDES + attitude_bias + SIGMA_ATTITUDE * noise[..., 2:5],
        encoders[..., 0],
        encoders[..., 1],
        np.broadcast_to(pixels, (len(noise), 2, len(TARGETS), 2)),
        FOCAL_PX,
        CENTRES_PX,
        LENS_M,
    )


def trial(number: int, noise: Array, assumed: CameraNoise, attitude_bias: float = ATTITUDE_BIAS) -> Outcome:
    """One set of biases over runs of `noise`."""
    biases, errors, squares = true_biases(number), [], []
    for draws in noise:
        frames = reports(biases, draws, attitude_bias)
        found = gimbal_biases(frames, assumed).biases
        errors.append((found - biases).ravel())
        places = geolocate(frames, np.array((0 * biases, found, biases))[:, None]) - TARGETS[:, :2]
        squares.append(np.square(places).sum(axis=-1).mean(axis=(1, 3)).T)
    return Outcome(np.degrees(np.sqrt(np.square(errors).mean(axis=0))), np.sqrt(np.mean(squares, axis=0)))


def bound_deg(assumed: CameraNoise) -> Array:
    """The deviations that the information in the frames allows. The thesis's centroids are all but exact."""
    frames = reports(np.zeros((2, 2)), np.zeros((FRAMES, 2, 8)), 0.0)
    return np.degrees(gimbal_biases(frames, replace(assumed, ground_m=0.01)).deviations).ravel()


def run(runs: int | None, seed: int) -> Study:
    noise = random_stream(seed, "cameras").standard_normal((runs or RUNS, FRAMES, 2, 8))
    outcomes = [trial(number, noise, WEIGHTED) for number in range(len(SETS_DEG))]
    return Study(
        "Two airborne cameras' biases",
        "E. Taghavi, Bias estimation and sensor registration for target tracking, McMaster University, 2016, chapter 4",
        [biases(outcomes, len(noise)), geolocation(outcomes, noise[0]), weighting(noise[: max(len(noise) // 3, 1)])],
    )


def biases(outcomes: list[Outcome], runs: int) -> Experiment:
    bound, sets = bound_deg(WEIGHTED), np.arange(1, len(outcomes) + 1)
    rows = [
        Row(f"set {number + 1}", f"{name} RMSE", "°", outcome.biases_deg[k], PUBLISHED_DEG[number][k], bound=bound[k])
        for number, outcome in enumerate(outcomes)
        for k, name in enumerate(BIAS_NAMES)
    ]
    worst = [
        Series("ours", sets, [outcome.biases_deg.max() for outcome in outcomes], "bars"),
        Series("published", sets, np.max(PUBLISHED_DEG, axis=1), "bars"),
    ]
    method = (
        f"Two cameras hover at 350 m over a 4×4 grid of targets 40 m apart, for {FRAMES} frames and {runs:,} runs. "
        "Each frame has errors of 2 m in position, 0.1° in attitude and 1° in each encoder. Yaw, pitch and roll are "
        "also biased by 0.5°, which cannot be told from the gimbal's biases and makes most of the error. The bound "
        "averages over attitude biases of that size, so one particular set of them may fall below it. The grid is our "
        "choice."
    )
    return Experiment("Gimbal biases", method, rows, [Chart("Largest of the four RMSEs", "set", "°", worst)])


def geolocation(outcomes: list[Outcome], draws: Array) -> Experiment:
    rows = []
    for number, outcome in enumerate(outcomes):
        for camera, found in enumerate(outcome.places_m):
            case, published = f"set {number + 1}, camera {camera + 1}", PUBLISHED_M[number][camera]
            rows += [
                Row(case, f"RMSE, {name}", "m", found[k], published[k], None if number or camera else REFERENCE_M[k])
                for k, name in enumerate(GEOLOCATIONS)
            ]
            rows.append(Row(case, "debiased over known", "×", found[1] / found[2], published[1] / published[2]))
    frames, sets = reports(true_biases(0), draws), np.arange(1, len(outcomes) + 1)
    points = [Series("targets", TARGETS[:, 0], TARGETS[:, 1], "points")]
    for name, found in (("biased", np.zeros(2)), ("debiased", gimbal_biases(frames, WEIGHTED).biases)):
        for camera, (east, north) in enumerate(geolocate(frames, found).mean(axis=0).mT):
            points.append(Series(f"camera {camera + 1}, {name}", east, north, "points"))
    bars = [
        Series(name, sets, [rms(outcome.places_m[:, k : k + 1]) for outcome in outcomes], "bars")
        for k, name in enumerate(GEOLOCATIONS)
    ]
    charts = [
        Chart("Geolocation RMSE of both cameras", "set", "m", bars),
        Chart("Mean places in one run of set 1", "east (m)", "north (m)", points, equal_axes=True),
    ]
    method = (
        "The horizontal error of one frame's geolocation, over all frames, targets and runs. With known gimbal "
        "biases, the noise and the attitude's biases remain. The biased figure depends on the sign of the elevation's "
        "bias: reversed, it is near the reference's."
    )
    return Experiment("Geolocation", method, rows, charts)


def weighting(noise: Array) -> Experiment:
    aligned = CameraNoise(SIGMA_M, SIGMA_ATTITUDE, SIGMA_ENCODER)
    cases = (
        ("weighted", trial(0, noise, WEIGHTED), WEIGHTED),
        ("unweighted", trial(0, noise, UNWEIGHTED), WEIGHTED),
        ("weighted, no attitude bias", trial(0, noise, aligned, 0.0), aligned),
        ("unweighted, no attitude bias", trial(0, noise, UNWEIGHTED, 0.0), aligned),
    )
    rows = [
        Row(case, f"{name} RMSE", "°", ours, bound=bound)
        for case, outcome, truth in cases
        for name, ours, bound in zip(BIAS_NAMES, outcome.biases_deg, bound_deg(truth), strict=True)
    ]
    method = (
        f"Set 1, over {len(noise):,} runs. The thesis minimises the plain distances between the two cameras' "
        "geolocations, with a genetic algorithm; unweighted least squares stands in for that. The weighted fit, used "
        "above, knows that an encoder's noise moves every target in a frame alike."
    )
    return Experiment("Weighting", method, rows)
