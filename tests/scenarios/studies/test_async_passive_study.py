import math

import numpy as np
import pytest

from scenarios.studies import async_passive
from scenarios.studies.async_passive import COMPOSITE, INTERPOLATION, REFERENCE, START, Case

NOISE = np.random.default_rng(1).standard_normal((2, 10_000, 4))
NORTH = -math.atan2(START[0], START[1])


@pytest.mark.parametrize(("mrad", "turn"), [(1, 0.0), (20, 0.0), (20, NORTH), (1, NORTH + math.pi / 2)])
def test_least_squares_meets_the_reference_and_is_consistent(mrad, turn):
    case = Case(8000, mrad, turn=turn)
    fit = case.fit(COMPOSITE, NOISE)
    score = case.score(fit)
    assert not fit.flaw.any()
    assert score[:2] == pytest.approx(REFERENCE[8000, mrad][:2], rel=0.03)
    assert 5.85 <= score.nees <= 6.15


def test_the_turned_cases_put_a_bearing_due_north_and_due_east():
    for turn, axis in ((NORTH, 0), (NORTH + math.pi / 2, 1)):
        assert Case(8000, 1, turn=turn).truth[0, axis] == pytest.approx(0, abs=1e-9)


def test_the_bounds_are_the_reference_ones():
    assert Case(8000, 1).bound()[:2] == pytest.approx((12.76, 14.24), abs=0.005)
    assert Case(0, 20).bound()[:2] == pytest.approx((1168, 1359), abs=0.5)


def test_interpolation_is_as_accurate_and_acceleration_spoils_consistency():
    case, pushed = Case(8000, 1), Case(8000, 1, acceleration_mps2=10)
    assert case.score(case.fit(INTERPOLATION, NOISE)) == pytest.approx(case.bound(), rel=0.04)
    assert pushed.score(pushed.fit(COMPOSITE, NOISE)).nees > 7


def test_the_study_gives_finite_figures_and_both_updates_agree():
    study = async_passive.run(200, 1)
    assert all(math.isfinite(row.ours) for experiment in study.experiments for row in experiment.rows)
    assert study.experiments[-1].rows[-1].ours == pytest.approx(1, abs=0.02)
