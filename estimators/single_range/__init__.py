"""Tracking from one fixed site with two imagers and a single laser range, callable on arrays."""

from estimators.single_range.fusion import ParallelFilters, Quality
from estimators.single_range.passive import RayFilter, triangulate
from estimators.single_range.refinement import Refinement, refine
from estimators.single_range.smoother import Reference, Smoother, level_rays

__all__ = [
    "ParallelFilters",
    "Quality",
    "RayFilter",
    "Reference",
    "Refinement",
    "Smoother",
    "level_rays",
    "refine",
    "triangulate",
]
