import numpy as np
import pytest
from scipy import stats

from scenarios.campaigns.statistics import chance_of_rise, compare, consistency, nees_band, pass_interval


def simulated_nees(random, runs, correlation, times=50):
    """That of a consistent filter in three dimensions, whose errors are a first-order Markov process."""
    errors = random.normal(size=(times, runs, 3))
    for step in range(1, times):
        errors[step] = correlation * errors[step - 1] + np.sqrt(1 - correlation**2) * errors[step]
    return (errors**2).mean(axis=2).T


@pytest.mark.parametrize(("passes", "runs"), [(0, 10), (7, 10), (99, 100), (100, 100), (1, 1)])
def test_the_pass_interval_is_scipys_exact_one(passes, runs):
    assert pass_interval(passes, runs) == pytest.approx(tuple(stats.binomtest(passes, runs).proportion_ci()), abs=1e-9)


def test_the_band_is_that_of_bar_shaloms_example():
    # 50 runs of a two-state filter: 1.5 to 2.6 for the mean NEES.
    assert 2 * np.array(nees_band(100)) == pytest.approx([1.48, 2.59], abs=0.01)


@pytest.mark.parametrize("correlation", [0.0, 0.9, 0.99, 1.0])
def test_a_consistent_filter_seldom_fails_however_its_errors_are_correlated(correlation):
    random, campaigns = np.random.default_rng(1), 300
    findings = [consistency(simulated_nees(random, 15, correlation), 3) for _ in range(campaigns)]
    assert sum(not finding.passed for finding in findings) <= stats.binom.ppf(0.99, campaigns, 0.01)
    assert np.mean([finding.inside_fraction for finding in findings]) == pytest.approx(0.95, abs=0.04)
    covered = sum(finding.nees_interval[0] < 1 < finding.nees_interval[1] for finding in findings)
    assert covered >= 0.88 * campaigns


@pytest.mark.parametrize(
    ("scale", "verdict"),
    [
        (np.full(50, 1.6), "over-confident"),
        (np.full(50, 0.6), "under-confident"),
        (np.r_[np.full(2, 100.0), np.ones(48)], "over-confident"),
        (np.r_[np.full(25, 1.7), np.full(25, 0.3)], "over- and under-confident"),
    ],
)
def test_the_verdict_says_which_way_a_filter_is_wrong(scale, verdict):
    assert consistency(scale * simulated_nees(np.random.default_rng(2), 100, 0.9), 3).verdict == verdict


def test_many_runs_do_not_fail_a_filter_that_is_within_a_tenth_in_deviation():
    nees = simulated_nees(np.random.default_rng(3), 5000, 0.9)
    assert [consistency(scale * nees, 3).passed for scale in (0.75, 0.9, 1.15, 1.35)] == [False, True, True, False]


def test_times_with_no_track_are_left_out():
    nees = simulated_nees(np.random.default_rng(4), 40, 0.5)
    nees[:, :10] = nees[:20, 30:] = nees[0] = np.nan
    assert consistency(nees, 3).passed
    assert consistency(np.full((5, 50), np.nan), 3).verdict == "without a track"


def test_the_comparison_is_the_paired_t_test():
    random = np.random.default_rng(5)
    first = random.uniform(1, 100, 30)
    second = first + random.normal(0.5, 0.3, 30)
    found = compare("a", "b", (first - second).tolist())
    assert found.interval_m == pytest.approx(tuple(stats.ttest_rel(first, second).confidence_interval()))
    assert found.better == "a" and compare("a", "b", [1.0, -1.0, 0.5]).better is None


def test_a_rise_is_judged_by_the_seeds_that_changed():
    before, after = [False] * 7 + [True] * 13, [True] * 7 + [False] * 2 + [True] * 11
    assert chance_of_rise(before, after) == pytest.approx(stats.binomtest(7, 9, alternative="greater").pvalue)
