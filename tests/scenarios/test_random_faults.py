"""Random combinations of faults on every shipped scenario: no crash, no hang, no NaN."""

import math

import numpy as np
import pytest

from hil.component import random_stream
from hil.errors import InputError
from hil.messages import Tracks
from scenarios.assembly import assemble
from scenarios.kinds import KINDS
from scenarios.loading.loader import load
from scenarios.loading.shipped import shipped
from tests.playing import play

# For each kind, the keys to choose from and their largest values.
SIZES = {
    "bias": {"azimuth_deg": 200, "elevation_deg": 100, "range_m": -5000, "range_scale": 2, "u_px": 900, "pan_deg": 90, "tilt_deg": -120, "position_m": [500, -500, 900], "attitude_deg": [90, 100, 200]},
    "noise": {"sigma_px": 300, "sigma_deg": 50, "sigma_m": 3000},
    "outlier": {"size_px": 5000, "size_deg": 180, "size_m": 50_000},
    "stuck": {},
    "clutter": {"per_report": 20},
    "clock": {"offset_s": -30, "drift_ppm": 90_000, "jitter_s": 2},
    "delay": {"latency_s": 3, "jitter_s": 3},
    "dropout": {"probability": 1},
    "duplicate": {"latency_s": 5},
    "occlusion": {"opacity": 1},
    "glare": {"width_deg": 10},
    "defocus": {"blur_px": 20},
    "hot_pixels": {},
    "freeze": {},
    "jam": {},
    "backlash": {"width_deg": 5},
    "slowing": {"rate_fraction": 0.1},
    "boresight": {"right_mrad": 50},
    "false_returns": {"probability": 1},
    "gnss_jump": {"position_m": [900, -900, -900]},
}  # fmt: skip
WIRE = {"corrupt_bytes", "lost_bytes", "inserted_bytes", "disconnect"}


def random_fault(random, devices, duration_s):
    kind = str(random.choice(list(SIZES)))
    fault = {
        "kind": kind,
        "on": str(random.choice(devices)),
        "shape": str(random.choice(["step", "ramp", "drift", "bursts"])),
    }
    if SIZES[kind]:
        key = str(random.choice(list(SIZES[kind])))
        fault[key] = (np.array(SIZES[kind][key]) * 10 ** random.uniform(-2.5, 0)).tolist()
    if random.random() < 0.7:
        fault |= {"start_s": random.uniform(0, duration_s / 2), "duration_s": random.uniform(0.01, duration_s)}
    return fault


def test_every_kind_is_thrown_but_those_that_need_a_wire():
    assert SIZES.keys() | WIRE == KINDS["faults"].keys()


@pytest.mark.parametrize("name", shipped())
@pytest.mark.parametrize("trial", range(3))
def test_no_combination_crashes_or_gives_a_track_that_is_not_a_number(name, trial):
    random, loaded = random_stream(trial, name), load(name)
    devices = [part.name for part in loaded.parts.values() if part.section in ("sensors", "gimbals", "platforms")]
    duration_s = loaded.settings.duration_s / (4 if "head" not in devices and "turret" not in devices else 10)
    overrides = {
        "duration_s": duration_s,
        "score_from_s": 0,
        **{f"requirements.{key}": "none" for key in loaded.settings.requirements},
    }
    for _ in range(200):
        added = {f"faults.random{len(overrides)}": random_fault(random, devices, duration_s)}
        try:
            assemble(load(name, overrides | added))
        except InputError:
            continue
        overrides |= added
        if sum(key.startswith("faults.") for key in overrides) == 4:
            break
    played = play(name, overrides, seed=trial)
    assert sum(key.startswith("faults.") for key in overrides) == 4
    for message in played.messages:
        for track in message.tracks if isinstance(message, Tracks) else ():
            assert math.isfinite(sum((*track.position_m, *track.velocity_mps, *track.covariance))), overrides
