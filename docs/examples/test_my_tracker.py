import numpy as np

import scenarios
from estimators import Estimator, EstimatorSettings, make_track
from estimators.filters import Filter, Model, from_sightings
from hil.frames import direction
from hil.settings import Positive


class MyTracker(Estimator):
    class Settings(EstimatorSettings):
        noise_m2ps3: Positive = 1.0

    def prepare(self):
        self.filter = Filter([Model("constant_velocity", self.settings.noise_m2ps3)])
        self.filter.compile()
        self.belief, self.stamp = None, -1

    def receive(self, seen):
        if not seen.sightings or seen.stamp < self.stamp:
            return
        if self.belief is None:
            plot = seen.sightings[0]
            position = seen.origin_m + plot.range_m * direction(plot.azimuth, plot.elevation)
            self.belief = self.filter.start([*position, 0, 0, 0], np.diag([30**2] * 3 + [200**2] * 3))
        else:
            dt_s = (seen.stamp - self.stamp) / 1e9
            self.belief = self.filter.step(self.belief, dt_s, from_sightings(seen), gate=25).belief
        self.stamp = seen.stamp
        state, covariance, _ = self.filter.estimate(self.belief)
        self.publish(seen.stamp, [make_track(1, state, covariance)])


def test_my_tracker_shrugs_off_outliers():
    result = scenarios.run(
        "radar",
        {
            "estimators.tracker.kind": "test_my_tracker:MyTracker",
            "estimators.tracker.noise_m2ps3": 2,
            "faults.spikes": {"kind": "outlier", "on": "radar", "size_m": 500, "probability": 0.2, "start_s": 20},
            "requirements.tracker.position_max_m": {"max": 100, "from_s": 20},
            "requirements.spikes.affected": {"min": 1},
        },
    )
    assert result.passed, result.failures
