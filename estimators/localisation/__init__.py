"""Locate one target from a moving sensor's bearings: least squares, Kalman or particle filter (Ponda 2008)."""

from estimators.localisation.batch import least_squares
from estimators.localisation.locator import Estimates, Locator, Method, localise
from estimators.localisation.motion import Motion

__all__ = ["Estimates", "Locator", "Method", "Motion", "least_squares", "localise"]
