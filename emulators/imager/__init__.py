"""Visible and infrared imagers: the lens, the scene, the detector and the component."""
