"""Every kind of component that a scenario can name, and the class behind it. Classes are imported when used."""

# The sections of a scenario, in the order in which they are built.
SECTIONS = ("targets", "platforms", "gimbals", "sensors", "faults", "estimators", "controllers")

# The kind of a table that names none.
DEFAULT_KINDS = {"targets": "target", "platforms": "fixed_wing", "gimbals": "two_axis"}

KINDS = {
    "targets": {"target": "emulators.motion.targets:FlownTarget"},
    "platforms": {"fixed_wing": "emulators.motion.aircraft:Aircraft"},
    "gimbals": {"two_axis": "emulators.motion.gimbal:EmulatedGimbal"},
    "sensors": {
        "imager": "emulators.imager.component:EmulatedImager",
        "range_finder": "emulators.range_finder:EmulatedRangeFinder",
        "radar": "emulators.radar:Radar",
        "bearing": "emulators.radar:BearingSensor",
        "link": "emulators.track_link:TrackLink",
    },
    "faults": {
        "bias": "emulators.faults.bias:BiasFault",
        "noise": "emulators.faults.measurement:Noise",
        "outlier": "emulators.faults.measurement:Outlier",
        "stuck": "emulators.faults.measurement:Stuck",
        "clutter": "emulators.faults.measurement:Clutter",
        "clock": "emulators.faults.timing:ClockFault",
        "delay": "emulators.faults.timing:Delay",
        "dropout": "emulators.faults.timing:Dropout",
        "duplicate": "emulators.faults.timing:Duplicate",
        "occlusion": "emulators.faults.optical:Occlusion",
        "glare": "emulators.faults.optical:Glare",
        "defocus": "emulators.faults.optical:Defocus",
        "hot_pixels": "emulators.faults.optical:HotPixels",
        "freeze": "emulators.faults.optical:Freeze",
        "jam": "emulators.faults.mechanical:Jam",
        "backlash": "emulators.faults.mechanical:Backlash",
        "slowing": "emulators.faults.mechanical:Slowing",
        "boresight": "emulators.faults.mechanical:BoresightError",
        "false_returns": "emulators.faults.measurement:FalseReturns",
        "gnss_jump": "emulators.faults.bias:GnssJump",
        "corrupt_bytes": "emulators.faults.wire:CorruptBytes",
        "lost_bytes": "emulators.faults.wire:LostBytes",
        "inserted_bytes": "emulators.faults.wire:InsertedBytes",
        "disconnect": "emulators.faults.wire:Disconnect",
    },
    "estimators": {
        "cartesian": "estimators.tracking.tracker:Cartesian",
        "spherical": "estimators.tracking.tracker:Spherical",
        "external": "estimators.external.component:External",
        "single_range": "estimators.single_range.component:SingleRange",
        "composite": "estimators.composite.component:Composite",
        "localiser": "estimators.localisation.component:Localiser",
        "multi_target": "estimators.multi_target.component:MultiTarget",
        "registration": "estimators.registration.component:Registration",
        "track_registration": "estimators.bias_methods.components.radars:TrackRegistration",
        "bearing_registration": "estimators.bias_methods.components.bearings:BearingRegistration",
        "camera_registration": "estimators.bias_methods.components.cameras:CameraRegistration",
    },
    "controllers": {
        "pointing": "estimators.control.pointing:Pointing",
        "range_scheduler": "estimators.control.ranging:RangeScheduler",
        "planner": "estimators.planning.component:Planner",
    },
}

# A key whose presence makes a kind real or recorded, and the class that then takes its place.
SOURCES = {
    "target": {"recording": "emulators.recordings.target:RecordedTarget"},
    "fixed_wing": {"recording": "emulators.recordings.platform:RecordedPlatform"},
    "two_axis": {"port": "emulators.real.gimbal:RealGimbal", "recording": "emulators.recordings.gimbal:RecordedGimbal"},
    "imager": {"recording": "emulators.recordings.imager:RecordedImager"},
    "range_finder": {
        "port": "emulators.real.range_finder:RealRangeFinder",
        "recording": "emulators.recordings.range_finder:RecordedRangeFinder",
    },
    "radar": {"recording": "emulators.recordings.plots:RecordedRadar"},
    "bearing": {"recording": "emulators.recordings.plots:RecordedBearingSensor"},
}

# What a user's own class must extend.
BASES = {
    "targets": "emulators.motion.targets:Target",
    "platforms": "emulators.motion.aircraft:Platform",
    "gimbals": "emulators.motion.gimbal:Gimbal",
    "sensors": "emulators:Device",
    "faults": "emulators.faults:Fault",
    "estimators": "estimators:Estimator",
    "controllers": "hil.component:Component",
}
