"""What a campaign and a margin search find."""

from dataclasses import dataclass
from pathlib import Path

from scenarios.campaigns.sample import Sample, digest


@dataclass(frozen=True)
class Batch:
    """`reused` runs came from an earlier attempt in the same folder. `level` is the pass rate asked for."""

    scenario: str
    cases: list[Sample]
    level: float
    reused: int
    wall_s: float
    folder: Path | None

    @property
    def runs(self) -> int:
        return sum(len(case.results) for case in self.cases)

    @property
    def stopped(self) -> int:
        """The runs that ended early. They count as failures."""
        return sum(result.stopped is not None for case in self.cases for result in case.results)

    @property
    def digest(self) -> str:
        return digest(self.cases)

    @property
    def facts(self) -> str:
        """The seeds, the time and the digest, in a line."""
        seeds = self.cases[0].results[0].seed, self.cases[0].results[-1].seed
        each = f" in each of {len(self.cases)} cases" * (len(self.cases) > 1)
        reused = f", {self.reused:,} of them kept from before" * bool(self.reused)
        took = f"{self.runs:,} runs in {self.wall_s:.1f} s{reused}"
        return f"Seeds {seeds[0]} to {seeds[1]}{each}. {took}. Digest {self.digest[:12]}."


@dataclass(frozen=True)
class Campaign(Batch):
    """`cases` are in the order of the sweep, whose last key varies fastest."""

    require_consistency: bool

    @property
    def passes(self) -> int:
        return sum(case.passes for case in self.cases)

    @property
    def pass_rate(self) -> float:
        return self.passes / self.runs

    @property
    def consistent(self) -> bool:
        """Whether some estimator was judged, and each passed the consistency verdict in every case."""
        findings = [finding for case in self.cases for finding in case.consistency.values()]
        return bool(findings) and all(finding.passed for finding in findings)

    @property
    def passed(self) -> bool:
        """Whether every run finished, every case reached the pass rate, and consistency held if it was required."""
        reached = all(case.pass_rate >= self.level for case in self.cases)
        return reached and not self.stopped and (self.consistent or not self.require_consistency)

    @property
    def judged(self) -> bool:
        """Whether it had anything to pass or fail."""
        required = any(result.requirements for case in self.cases for result in case.results)
        return required or self.require_consistency or bool(self.stopped)

    @property
    def headline(self) -> str:
        parts = [
            f"{'Passed' if self.passed else 'Failed'}: {self.passes:,} of {self.runs:,} runs met every requirement"
        ]
        if not self.judged:
            parts = [f"Finished {self.runs:,} runs, with no requirements to meet"]
        if self.stopped:
            parts.append(f"{self.stopped:,} stopped early")
        faults: dict[str, list[str]] = {}
        for case in self.cases:
            for name, finding in case.consistency.items():
                if not finding.passed:
                    faults.setdefault(name, []).append(finding.verdict)
        for name, verdicts in faults.items():
            where = f" in {len(verdicts)} of {len(self.cases)} cases" * (len(self.cases) > 1)
            parts.append(f"{name} is {verdicts[0] if len(set(verdicts)) == 1 else 'inconsistent'}{where}")
        if self.require_consistency and not self.consistent and not faults:
            parts.append("there was no estimator to judge for consistency")
        return "; ".join(parts)


@dataclass(frozen=True)
class Margin(Batch):
    """`cases` are the values tried, in rising order.

    `interval` is the last value that held and the first that did not, in that order, or None with no crossing.
    `confidence_interval` is the nearest values on each side at which the pass rate is above and below the level with
    95% confidence; an end is None if no value showed that.
    """

    key: str
    interval: tuple[float, float] | None
    confidence_interval: tuple[float | None, float | None]
    broke_first: list[str]
    monotonic: bool
    notes: list[str]

    @property
    def value(self) -> float | None:
        """The middle of `interval`."""
        return None if self.interval is None else float(f"{sum(self.interval) / 2:.15g}")

    @property
    def passed(self) -> bool:
        """Whether the pass rate reached the level at any value, and every run finished."""
        return not self.stopped and any(case.pass_rate >= self.level for case in self.cases)

    @property
    def headline(self) -> str:
        level = f"{100 * self.level:.4g}%"
        doubt = "" if self.monotonic else ", and is not monotonic"
        if self.interval is not None:
            held, broke = self.interval
            return f"The pass rate falls below {level} as {self.key} goes from {held:.12g} to {broke:.12g}{doubt}"
        first, last = (case.values[self.key] for case in (self.cases[0], self.cases[-1]))
        side = "at or above" if self.cases[0].pass_rate >= self.level else "below"
        return f"No crossing: the pass rate is {side} {level} for {self.key} from {first:.12g} to {last:.12g}{doubt}"
