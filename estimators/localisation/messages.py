"""What a localiser tells a planner beyond its track."""

from hil.frames import ZERO, Vector
from hil.messages import Message


class Spread(Message, kw_only=True):
    """How fast the position's variances grow between bearings, and any particles, as offsets from the track."""

    SUBJECT = "spread"
    drift_m2ps: Vector = ZERO
    particles_m: tuple[Vector, ...] = ()
