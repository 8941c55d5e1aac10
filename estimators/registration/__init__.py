"""Finds the biases of any mix of sensors from the targets that they share."""

from estimators.registration.batch import joint_bound, register
from estimators.registration.model import Detections
from estimators.registration.parameters import PARAMETERS, Solution
from estimators.registration.problem import MotionPrior

__all__ = ["PARAMETERS", "Detections", "MotionPrior", "Solution", "joint_bound", "register"]
