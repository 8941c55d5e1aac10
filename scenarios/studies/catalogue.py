"""The studies that `hil study` offers: each one's module, and a line about it."""

STUDIES = {
    "single-range": ("scenarios.studies.single_range", "Rea 2000: two imagers and one laser range"),
    "async-passive": (
        "scenarios.studies.async_passive",
        "Osborne, Bar-Shalom and Willett 2015: asynchronous lines of sight",
    ),
    "scheduled-range": ("scenarios.studies.scheduled_range", "Ferdowsi and Sabzikar: ranging only when in doubt"),
    "uav-planning": ("scenarios.studies.uav_planning", "Ponda 2008: flying a UAV so as to locate a target"),
    "radar-biases": ("scenarios.studies.radar_biases", "Taghavi 2016: radars' biases from their local tracks"),
    "bearing-biases": ("scenarios.studies.bearing_biases", "Taghavi 2016: bearing-only sensors' biases"),
    "camera-biases": ("scenarios.studies.camera_biases", "Taghavi 2016: two airborne cameras' biases"),
}
