"""The top level of a scenario file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, Strict, model_validator

from emulators.world import Environment
from hil.settings import Geodetic, Instant, Positive, Settings

Tables = dict[str, dict[str, Any]]
Limit = Annotated[float, Strict()]


class Requirement(Settings):
    """Limits on one metric."""

    min: Limit | None = None
    max: Limit | None = None
    from_s: Instant | None = None
    """Measure the metric from this time only."""
    to_s: Instant | None = None
    """Measure the metric up to this time only."""

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("set min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min: is above max")
        if self.from_s is not None and self.to_s is not None and self.from_s >= self.to_s:
            raise ValueError("from_s: is not before to_s")
        return self

    @property
    def windowed(self) -> bool:
        return self.from_s is not None or self.to_s is not None


Requirements = Annotated[
    list[Requirement],
    BeforeValidator(lambda value: value if isinstance(value, list) else [value], Requirement | list[Requirement]),
]


class ScenarioSettings(Settings):
    format: Literal[1]
    """The version of the file format."""
    description: str = ""
    """Shown by `hil list` and in the report. It is not inherited."""
    duration_s: Annotated[Positive, Field(ge=1e-6, le=1e7)]
    start_s: Instant = 0.0
    """What the bench clock reads at the start. Every time in the file is a reading of that clock."""
    score_from_s: Instant | None = None
    """Estimates for earlier times are not scored."""
    seed: Annotated[int, Strict(), Field(ge=0, lt=2**63)] = 1
    origin: Geodetic | None = None
    """Ties east, north and up to the Earth."""
    environment: Environment = Field(default_factory=Environment)
    cutoff_m: Positive = 200.0
    """With many targets, a track further than this from all of them is false. It is GOSPA's cut-off."""
    deadline_ms: Positive = 10.0
    """In a paced run, an instant that starts later than this is a missed deadline."""
    on_overrun: Literal["catch_up", "fail"] = "catch_up"
    """What a paced run does on missing a deadline. It is reported either way."""
    targets: Tables = {}
    platforms: Tables = {}
    gimbals: Tables = {}
    sensors: Tables = {}
    faults: Tables = {}
    estimators: Tables = {}
    controllers: Tables = {}
    requirements: dict[str, Requirements] = {}
    """By metric: limits, or a list of them."""

    @model_validator(mode="after")
    def _scores_something(self) -> Self:
        if self.score_from_s is not None and self.score_from_s >= self.start_s + self.duration_s:
            raise ValueError(f"score_from_s: the run ends before then, at {self.start_s + self.duration_s:g} s")
        return self
