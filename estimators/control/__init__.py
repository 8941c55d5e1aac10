"""Controllers that point a gimbal and schedule a laser from an estimator's tracks."""
