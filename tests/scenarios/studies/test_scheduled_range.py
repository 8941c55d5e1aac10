import functools

import numpy as np
import pytest

from scenarios.studies.scheduled_range import REFERENCE_ONSET_DPS, SCHEDULES, simulate

# The reference is over 100 runs, as the study is. These twelve leave a sampling error of several per cent.
outcome = functools.cache(lambda schedule: simulate(schedule, runs=12, seed=1, onset_dps=REFERENCE_ONSET_DPS))


@pytest.mark.parametrize("schedule", SCHEDULES, ids=lambda schedule: schedule.name)
def test_shots_and_range_error_are_within_a_fifth_of_the_reference(schedule):
    assert (outcome(schedule).total_shots, outcome(schedule).range_rmse_m) == pytest.approx(schedule.reference, rel=0.2)


def test_the_threshold_needs_fewer_shots_than_a_fixed_rate_for_the_same_error():
    thresholds = [outcome(schedule) for schedule in SCHEDULES if schedule.name.startswith("threshold")]
    fixed = outcome(next(schedule for schedule in SCHEDULES if schedule.every == 15))
    errors, shots = np.log([(one.range_rmse_m, one.total_shots) for one in thresholds]).T
    assert np.exp(np.interp(np.log(fixed.range_rmse_m), errors, shots)) < 0.9 * fixed.total_shots


@pytest.mark.parametrize("schedule", SCHEDULES[1:4], ids=lambda schedule: schedule.name)
def test_the_default_tracker_needs_fewer_shots_than_the_reference_for_no_more_error(schedule):
    ours = simulate(schedule, runs=6, seed=1)
    assert ours.total_shots < schedule.reference[0]
    assert ours.range_rmse_m < schedule.reference[1] * 1.05
