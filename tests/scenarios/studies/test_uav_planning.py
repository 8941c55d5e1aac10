import math

import numpy as np
import pytest

from scenarios.studies import uav_planning


@pytest.fixture(scope="module")
def study():
    return uav_planning.run(2, seed=1)


@pytest.fixture(scope="module")
def ours(study):
    return {(row.case, row.quantity): row.ours for experiment in study.experiments for row in experiment.rows}


def test_the_information_and_the_ratio_come_out(ours):
    information = [ours["3-D", f"Information, {axis}"] for axis in ("east", "north", "up")]
    assert information == pytest.approx([0.82, 0.82, 0.33], abs=0.005)
    assert ours["A criterion, even ring", "Radius over height"] == pytest.approx(0.704, abs=5e-4)


def test_the_planners_reach_their_figures(ours):
    assert ours["12°/s, one step", "Trace of the bound"] == pytest.approx(32.3, rel=0.05)
    assert ours["36°/s, one step", "Trace of the bound"] == pytest.approx(9.19, rel=0.05)
    assert ours["36°/s, looking ahead", "Trace of the bound"] <= 8.0


@pytest.mark.parametrize("method", ["EKF", "particle filter"])
def test_planning_keeps_the_fast_target_that_the_orbit_loses(ours, method):
    assert ours[f"Fixed orbit, {method}", "Share of runs that keep the target"] == 0
    assert ours[f"One step, {method}", "Share of runs that keep the target"] == 1


def test_every_row_has_a_figure_and_every_series_has_points(study):
    for experiment in study.experiments:
        assert all(math.isfinite(row.ours) and math.isfinite(row.bound or 0) for row in experiment.rows)
        for series in (series for chart in experiment.charts for series in chart.series):
            assert np.shape(series.x) == np.shape(series.y)
            assert np.isfinite(series.y).any()
