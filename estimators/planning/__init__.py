"""Where to take bearings from: criteria, sensor placement and path planners (Ponda 2008)."""

from estimators.planning.criteria import cost
from estimators.planning.paths import Aircraft, PathPlanner, Target
from estimators.planning.placement import best_orbit_radius, place_sensors

__all__ = ["Aircraft", "PathPlanner", "Target", "best_orbit_radius", "cost", "place_sensors"]
