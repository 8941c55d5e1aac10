"""Taghavi's (2016) three ways to find biases: of radars from their tracks, of bearing sensors, and of two cameras."""

from estimators.bias_methods.bearings import pairwise_offsets
from estimators.bias_methods.cameras import CameraNoise, Frames, geolocate, gimbal_biases
from estimators.bias_methods.centre import FusionCentre
from estimators.bias_methods.radars import RadarBiases
from estimators.bias_methods.tracklets import decorrelated_tracklet, inverse_kalman_tracklet
from estimators.bias_methods.windows import BearingWindows

__all__ = [
    "BearingWindows",
    "CameraNoise",
    "Frames",
    "FusionCentre",
    "RadarBiases",
    "decorrelated_tracklet",
    "geolocate",
    "gimbal_biases",
    "inverse_kalman_tracklet",
    "pairwise_offsets",
]
