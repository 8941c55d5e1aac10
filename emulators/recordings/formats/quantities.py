"""What a recording can hold, and the names and units under which people write it."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple


def _units(*groups: tuple[str, float]) -> dict[str, float]:
    return {name: scale for names, scale in groups for name in names.split()}


# The first unit of each is the one that messages offer. The unit "" means that a bare name is clear enough.
_TIME = _units(("s sec secs seconds utc iso", 1.0), ("ms msec", 1e-3), ("us usec μs", 1e-6), ("ns", 1e-9), ("min", 60))
_LENGTH = _units(
    ("m metres meters", 1.0), ("km", 1e3), ("cm", 1e-2), ("mm", 1e-3), ("ft feet", 0.3048), ("nmi nm", 1852.0)
)
_ANGLE = _units(
    ("deg degrees", math.pi / 180),
    ("rad radians", 1.0),
    ("mrad", 1e-3),
    ("cdeg", math.pi / 18_000),
    ("gon", math.pi / 200),
    ("mil", math.pi / 3200),
)
_SPEED = _units(("mps m_s", 1.0), ("kmh km_h kph", 1 / 3.6), ("kt kts knots", 1852 / 3600), ("fpm", 0.3048 / 60))
_COORDINATE = _ANGLE | {"": math.pi / 180, "dege7": math.pi / 180e7}
_PIXELS = _units(("px pixels", 1.0)) | {"": 1.0}

# The last second that the bench clock can read.
LATEST_S = 8e9


@dataclass(frozen=True)
class Quantity:
    """`names` are in order of preference. `largest` bounds its size, in SI units."""

    names: str
    units: dict[str, float]
    largest: float = 1e9


QUANTITIES = {
    quantity.names.split()[0]: quantity
    for quantity in (
        Quantity(
            "time stamp timestamp time_stamp unix_time utc_time datetime date_time utc t date",
            _TIME | {"": 1.0},
            LATEST_S,
        ),
        Quantity("east easting", _LENGTH),
        Quantity("north northing", _LENGTH),
        Quantity("up height altitude alt pressure_altitude ele elevation", _LENGTH),
        Quantity("latitude lat", _COORDINATE, math.pi / 2),
        Quantity("longitude lon long lng", _COORDINATE, math.tau),
        Quantity("ve", _SPEED),
        Quantity("vn", _SPEED),
        Quantity("vu", _SPEED),
        Quantity("yaw heading", _ANGLE),
        Quantity("pitch", _ANGLE),
        Quantity("roll", _ANGLE),
        Quantity("pan azimuth az", _ANGLE),
        Quantity("tilt elevation el", _ANGLE, math.pi),
        Quantity("azimuth bearing az", _ANGLE),
        Quantity("elevation el", _ANGLE, math.pi / 2),
        Quantity("range distance", _LENGTH),
        Quantity("range_rate", _SPEED),
        Quantity("u x", _PIXELS),
        Quantity("v y", _PIXELS),
        Quantity("sigma", {"px": 1.0}),
        Quantity("label target", {"": 1.0}),
    )
}


class Wanted(NamedTuple):
    """What a component reads besides time: every quantity of one of `either`, and any of `optional`."""

    either: tuple[tuple[str, ...], ...]
    optional: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return ["time", *(name for group in self.either for name in group), *self.optional]


class Reading(NamedTuple):
    """What a heading means. A lower `rank` is a surer name, and `scale` is None when the unit is left unsaid."""

    quantity: str
    rank: int
    scale: float | None


def plain(heading: str) -> str:
    """A heading without its case, padding and punctuation: " Range [km] " is "range_km"."""
    text = unicodedata.normalize("NFKC", heading.replace("º", "°")).casefold().replace("°", " deg")
    return "_".join(re.findall(r"[^\W_]+", text))


def interpret(heading: str, wanted: Wanted) -> Reading | None:
    """The wanted quantity that a heading or a key of `columns` names, if any."""
    text = plain(heading).replace("_", "")
    for key in wanted.names:
        quantity = QUANTITIES[key]
        for rank, name in enumerate(quantity.names.replace("_", "").split()):
            if text.startswith(name):
                for unit, scale in quantity.units.items():
                    if text == name + unit.replace("_", "") and (len(name) > 2 or plain(heading) != text or not unit):
                        return Reading(key, rank, scale)
                if text == name:
                    return Reading(key, rank, None)
    return None


def usual_key(name: str) -> str:
    """A quantity with its usual unit, such as "range_m"."""
    return f"{name}_{next(iter(QUANTITIES[name].units))}".rstrip("_")


def is_unit(text: str) -> bool:
    return any(plain(text) in quantity.units for quantity in QUANTITIES.values())
