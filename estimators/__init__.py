"""What is under test: lines of sight, filters, trackers and controllers. Nothing here sees truth."""

from estimators.base import Estimator, EstimatorSettings, make_track

__all__ = ["Estimator", "EstimatorSettings", "make_track"]
