"""What a study hands back. A study is a module with `run(runs: int | None, seed: int) -> Study`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from scenarios.charts import Chart


@dataclass(frozen=True)
class Row:
    """One quantity of one case. `reference` is an independent calculation on the paper's set-up."""

    case: str
    quantity: str
    unit: str
    ours: float | None
    published: float | None = None
    reference: float | None = None
    bound: float | None = None


@dataclass(frozen=True)
class Experiment:
    """`method` gives the set-up, the number of runs and any departure from the paper, in a few sentences."""

    title: str
    method: str
    rows: Sequence[Row]
    charts: Sequence[Chart] = field(default_factory=tuple)


@dataclass(frozen=True)
class Study:
    """`source` cites the paper."""

    title: str
    source: str
    experiments: Sequence[Experiment]
