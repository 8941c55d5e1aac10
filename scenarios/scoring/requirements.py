"""Holds metrics against a scenario's requirements."""

from collections.abc import Collection
from dataclasses import dataclass

from hil.errors import InputError, suggest
from scenarios.loading.loader import Scenario
from scenarios.scoring.scorer import Metrics, Scorer


@dataclass(frozen=True)
class Verdict:
    """One requirement and its outcome. A metric with no value fails."""

    metric: str
    min: float | None
    max: float | None
    from_s: float | None
    to_s: float | None
    value: float | None
    passed: bool

    @property
    def subject(self) -> str:
        """The metric, with its window if it has one."""
        window = [
            f"{word} {time_s:.12g} s"
            for word, time_s in (("from", self.from_s), ("to", self.to_s))
            if time_s is not None
        ]
        return " ".join([self.metric, *window])

    @property
    def limits(self) -> str:
        pairs = ("at least", self.min), ("at most", self.max)
        return ", ".join(f"{words} {limit:g}" for words, limit in pairs if limit is not None)


def check_names(scenario: Scenario, names: Collection[str], windowed_names: Collection[str]) -> None:
    """Refuse a requirement on a metric that the run will not have, or on a time that it will not reach."""
    settings = scenario.settings
    end_s = settings.start_s + settings.duration_s
    problems = []
    for name, requirements in settings.requirements.items():
        windows = [requirement for requirement in requirements if requirement.windowed]
        if name not in names:
            own = [other for other in names if other.split(".")[0] == name.split(".")[0]]
            cause = f"there is no such metric. {suggest(name, own or names)}"
        elif windows and name not in windowed_names:
            cause = "this metric is of the whole run, and cannot take from_s or to_s"
        elif any((w.from_s or 0) >= end_s or (w.to_s is not None and w.to_s <= settings.start_s) for w in windows):
            cause = f"its window lies outside the run, which is from {settings.start_s:.12g} to {end_s:.12g} s"
        else:
            continue
        ends = [("requirements", name, end) for end in ("from_s", "to_s") if name in names]
        key = next((end for end in ends if end in scenario.document.sources), ("requirements", name))
        problems.append(scenario.document.problem(key, cause))
    if problems:
        raise InputError("\n".join(problems))


def judge(scenario: Scenario, metrics: Metrics, scorer: Scorer) -> list[Verdict]:
    verdicts = []
    for name, requirements in scenario.settings.requirements.items():
        for wanted in requirements:
            value = (scorer.metrics_between(wanted.from_s, wanted.to_s) if wanted.windowed else metrics).get(name)
            passed = (
                value is not None
                and (wanted.min is None or value >= wanted.min)
                and (wanted.max is None or value <= wanted.max)
            )
            verdicts.append(Verdict(name, wanted.min, wanted.max, wanted.from_s, wanted.to_s, value, passed))
    return verdicts
