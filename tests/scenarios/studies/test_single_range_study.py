import math

import numpy as np
import pytest

from scenarios.studies import single_range
from scenarios.studies.single_range import fusing


def table(experiment):
    return {(row.case, row.quantity): row for row in experiment.rows}


def test_the_bounds_are_the_reference_ones():
    bounds = np.array([case.bound() for case in fusing.CASES])
    assert bounds == pytest.approx(np.array([[4.51, 0.208], [5.34, 0.310], [39.7, 2.65]]), rel=0.005)


def test_miv_meets_the_reference_and_removes_the_pseudolinear_bias():
    rows = table(fusing.smoothers(600, np.random.default_rng(1)))
    for case in fusing.CASES:
        assert rows[f"{case.name}, MIV", "velocity RMSE"].ours == pytest.approx(case.miv_mps, rel=0.1)
        assert rows[f"{case.name}, MIV", "recursive less batch"].ours < 1e-8
    # The bearings' noise leaves 2.6 m/s / √600 on each mean; this is 3.5 times that.
    assert rows["nearly radial, pseudolinear", "north velocity bias"].ours == pytest.approx(1.16, abs=0.37)
    assert rows["nearly radial, MIV", "north velocity bias"].ours == pytest.approx(0, abs=0.37)
    assert rows["exactly radial, MIV", "reported unobservable"].ours == 100


def test_the_refinement_stays_at_the_bound_while_pointing_error_spoils_miv(monkeypatch):
    monkeypatch.setattr(fusing, "CASES", fusing.CASES[:2])
    monkeypatch.setattr(fusing, "POINTING_MRAD", (0.0, 2.0))
    rows = fusing.pointing_errors(240, np.random.default_rng(2)).rows
    refined = [row.ours / row.bound for row in rows if "refinement" in row.case]
    pinned = [row.ours / row.bound for row in rows if "2 mrad, MIV" in row.case]
    assert len(refined) == 8
    assert max(refined) < 1.15
    assert min(pinned) > 10


def test_the_study_gives_finite_figures_and_the_indicator_curbs_divergence():
    study = single_range.run(30, 1)
    rows = [row for experiment in study.experiments for row in experiment.rows]
    assert all(row.ours is None or math.isfinite(row.ours) for row in rows)
    turning = table(study.experiments[-1])
    errors = [turning[name, "range RMSE at the end"].ours for name in ("refinement", "track quality", "one range")]
    assert errors == sorted(errors)
