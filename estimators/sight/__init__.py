"""The line-of-sight stage: sensors' reports and their mounts' reports in, sightings in world axes out."""
