"""Charts as plain data. `scenarios.pages` draws them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Series:
    """One set of points. A "band" fills from `low` up to `y`. NaN leaves a gap.

    Series with the same `colour` number share a colour; by default each takes the next.
    """

    name: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "steps", "points", "bars", "band"] = "line"
    low: ArrayLike | None = None
    colour: int | None = None


@dataclass(frozen=True)
class Span:
    """A labelled stretch of the x axis, shaded."""

    label: str
    start: float
    end: float


@dataclass(frozen=True)
class Chart:
    """`equal_axes` gives both axes one scale, as a map needs."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_y: bool = False
    equal_axes: bool = False
    y_range: tuple[float, float] | None = None
    spans: Sequence[Span] = ()
