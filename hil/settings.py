"""The base class and the value types of everything that a scenario file can set."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, Strict


class Settings(BaseModel):
    """A table of a scenario. A field's docstring is its description in the reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


@dataclass(frozen=True)
class Names:
    """Marks a field that names other components, which must be in these sections of the scenario."""

    sections: tuple[str, ...]


# Far above real use, and low enough that squares and nanosecond counts cannot overflow.
_LARGEST = 1e9

# Strict, so that "5" and true are refused where a number belongs.
Number = Annotated[float, Strict(), Field(ge=-_LARGEST, le=_LARGEST)]
Positive = Annotated[float, Strict(), Field(gt=0, le=_LARGEST)]
NonNegative = Annotated[float, Strict(), Field(ge=0, le=_LARGEST)]
Probability = Annotated[float, Strict(), Field(ge=0, le=1)]
Rate = Annotated[float, Strict(), Field(ge=1e-6, le=10_000)]
Count = Annotated[int, Strict(), Field(ge=1, le=10_000_000)]
Flag = Annotated[bool, Strict()]
# A reading of the bench clock in seconds, with room for Unix times.
Instant = Annotated[float, Strict(), Field(ge=0, le=8e9)]
Pair = tuple[Number, Number]
Triple = tuple[Number, Number, Number]
# The scenario loader resolves a field of this type against the file that set it, and checks that it exists.
ExistingFile = Path


class Geodetic(Settings):
    """A place on the WGS-84 ellipsoid."""

    latitude_deg: Annotated[float, Strict(), Field(ge=-90, le=90)]
    longitude_deg: Annotated[float, Strict(), Field(ge=-180, le=360)]
    height_m: Number = 0.0
    """Height above the ellipsoid."""

    @property
    def coordinates(self) -> tuple[float, float, float]:
        return self.latitude_deg, self.longitude_deg, self.height_m
