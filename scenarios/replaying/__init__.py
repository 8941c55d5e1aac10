"""Feeding a timeline to estimators again, and turning one into CSV files and video."""
