"""Tracks many targets in clutter, without identities. The tracker is `estimators.multi_target.tracker.Tracker`."""
