import math

import pytest

from scenarios.studies import bearing_biases, camera_biases, radar_biases


@pytest.mark.parametrize("study", [radar_biases, bearing_biases, camera_biases])
def test_one_run_gives_finite_figures_and_charts_whose_axes_agree(study):
    experiments = study.run(1, 1).experiments
    rows = [row for experiment in experiments for row in experiment.rows]
    assert all(math.isfinite(row.bound if row.ours is None else row.ours) for row in rows)
    assert any(row.published for row in rows)
    lines = [line for experiment in experiments for chart in experiment.charts for line in chart.series]
    assert lines
    assert all(len(line.x) == len(line.y) for line in lines)


def test_the_bearings_bound_is_the_reference_one():
    assert set(bearing_biases.bound_mrad(4).round(1)) == {2.4, 2.5}
