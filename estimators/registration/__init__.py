"""Finds the biases of any mix of sensors from the targets that they share."""

from estimators.registration.batch import MotionPrior, joint_bound, register
from estimators.registration.model import Detections
from estimators.registration.parameters import PARAMETERS, Solution

__all__ = ["PARAMETERS", "Detections", "MotionPrior", "Solution", "joint_bound", "register"]
