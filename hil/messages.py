"""Everything that travels on the bus and into a timeline. Units are SI and radians; times are nanoseconds.

Subscribers share one message object and must not change it: `msgspec.structs.replace` makes a changed copy.
"""

from operator import attrgetter
from typing import ClassVar

from msgspec import Struct

from hil.frames import UP, ZERO, Vector

NORTH: Vector = (0.0, 1.0, 0.0)


class Message(Struct, kw_only=True, omit_defaults=True, gc=False):
    """`stamp` is read from the source's own clock, which may be wrong. The bus sets `arrival` from the bench's."""

    SUBJECT: ClassVar[str]

    source: str
    stamp: int
    arrival: int = 0

    address = property(attrgetter("source"), doc="The name that a subscriber asks for.")


# What sensors, gimbals and platforms report.


class Centroid(Struct, omit_defaults=True, gc=False):
    """One detection in a frame. `sigma_px` is the detector's own estimate of its error, if it makes one."""

    u_px: float
    v_px: float
    sigma_px: float | None = None
    label: str | None = None


class Centroids(Message, kw_only=True):
    """The detections in one frame, strongest first. It is empty when the frame showed nothing."""

    SUBJECT = "centroids"
    centroids: tuple[Centroid, ...]


class Range(Message, kw_only=True):
    """The outcome of one laser shot. `range_m` is None when nothing came back."""

    SUBJECT = "range"
    range_m: float | None
    label: str | None = None


class Plot(Struct, omit_defaults=True, gc=False):
    """One detection by a radar or a bearing sensor, in the sensor's own axes. What it does not measure is None."""

    azimuth: float
    elevation: float | None = None
    range_m: float | None = None
    range_rate_mps: float | None = None
    label: str | None = None


class Plots(Message, kw_only=True):
    """Detections that share a stamp: a staring sensor's whole scan, or what a rotating beam has just passed."""

    SUBJECT = "plots"
    plots: tuple[Plot, ...]


class Angles(Message, kw_only=True):
    """A gimbal's encoder readings, relative to its base. Pan is positive right and tilt positive up."""

    SUBJECT = "angles"
    pan: float
    tilt: float


class Navigation(Message, kw_only=True):
    """Where a platform believes it is. `attitude` is yaw, pitch and roll relative to level and north."""

    SUBJECT = "navigation"
    position_m: Vector
    velocity_mps: Vector
    attitude: Vector


# What the line-of-sight stage makes of those reports.


class Sighting(Struct, omit_defaults=True, gc=False):
    """One detection in world axes. What the sensor does not measure is None.

    `angle_covariance` holds the variance across the line of sight (azimuth error × cos elevation), the covariance,
    and the variance upward from it: the axes of `hil.frames.sight_axes`.
    """

    azimuth: float | None = None
    elevation: float | None = None
    angle_covariance: Vector = ZERO
    range_m: float | None = None
    range_variance: float = 0.0
    range_rate_mps: float | None = None
    range_rate_variance: float = 0.0
    label: str | None = None


class Sightings(Message, kw_only=True):
    """What one sensor saw at one instant, and where it stood according to its mount's reports.

    An azimuth without an elevation puts the target in the plane through `up`, the sensor's own vertical.
    `boresight` is the azimuth and elevation of a laser's beam or a lens's axis, with its variance on each axis.
    A radar's or bearing sensor's own azimuth, in which its biases lie, runs from `forward` about `up`. `turn_rate` is
    the angular velocity of those axes in the world, by the right-hand rule. Other sensors leave these as they are.
    """

    SUBJECT = "sightings"
    sensor: str
    origin_m: Vector
    sightings: tuple[Sighting, ...]
    origin_variance: float = 0.0
    origin_velocity_mps: Vector = ZERO
    up: Vector = UP
    boresight: tuple[float, float] | None = None
    boresight_variance: float = 0.0
    forward: Vector = NORTH
    turn_rate: Vector = ZERO
    turn_rate_variance: float = 0.0


# What estimators publish.


class Track(Struct, omit_defaults=True, gc=False):
    """One target's estimate. `covariance` is 6×6 by rows, for position and then velocity.

    `modes` are the probabilities of the estimator's motion models, if it has several.
    """

    id: int
    position_m: Vector
    velocity_mps: Vector
    covariance: tuple[float, ...]
    modes: tuple[float, ...] = ()


class Cue(Struct, gc=False):
    """A target whose range is not known yet: a unit vector from `origin_m`, and its change per second."""

    origin_m: Vector
    direction: Vector
    rate: Vector


class Tracks(Message, kw_only=True):
    """All that an estimator holds, valid at `stamp`. `coasting_s` is how long it has gone without a detection."""

    SUBJECT = "tracks"
    tracks: tuple[Track, ...]
    cue: Cue | None = None
    coasting_s: float = 0.0


class Health(Message, kw_only=True):
    """An estimator has stopped using a sensor, for `reason`, or has taken it back."""

    SUBJECT = "health"
    sensor: str
    suspect: bool
    reason: str = ""


class Bias(Struct, omit_defaults=True, gc=False):
    """One sensor's errors: reported = (1 + scale) × true + offset, and stamp = time + clock_s + drift × time.

    `position_m` is where the sensor is said to be, less where it is. An estimate that is too weak to be taken out
    of sightings whole has a `correction`, which is what to take out instead.
    """

    azimuth: float = 0.0
    elevation: float = 0.0
    range_m: float = 0.0
    azimuth_scale: float = 0.0
    elevation_scale: float = 0.0
    range_scale: float = 0.0
    position_m: Vector = ZERO
    clock_s: float = 0.0
    drift: float = 0.0
    correction: "Bias | None" = None


class Biases(Message, kw_only=True):
    """The current estimates for each sensor, and their deviations, which are zero for what was not estimated."""

    SUBJECT = "biases"
    estimates: dict[str, Bias]
    deviations: dict[str, Bias]


# What controllers ask for.


class Command(Message, kw_only=True):
    """A message for the device named `to`."""

    to: str

    address = property(attrgetter("to"))


class Point(Command, kw_only=True):
    """Be at these angles at `stamp`, and keep turning at these rates."""

    SUBJECT = "point"
    pan: float
    tilt: float
    pan_rate: float = 0.0
    tilt_rate: float = 0.0


class Fire(Command, kw_only=True):
    """Measure one range."""

    SUBJECT = "fire"


class Steer(Command, kw_only=True):
    """Turn at this rate, positive to the right, until told otherwise."""

    SUBJECT = "steer"
    turn_rate: float


# What only the timeline and the scoring receive.


class Truth(Message, kw_only=True):
    """A target's true state. It never goes on the bus."""

    SUBJECT = "truth"
    position_m: Vector
    velocity_mps: Vector


class SerialBytes(Message, kw_only=True):
    """Bytes on a device's link: written by the bench if `sent`, otherwise read from the device."""

    SUBJECT = "serial"
    sent: bool
    data: bytes
