"""Locate one target from a moving sensor's bearings: least squares, Kalman or particle filter (Ponda 2008)."""

from estimators.localisation.batch import least_squares
from estimators.localisation.locator import Locator, localise
from estimators.localisation.motion import GroundMotion

__all__ = ["GroundMotion", "Locator", "least_squares", "localise"]
