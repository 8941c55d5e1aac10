"""The outcome of a run, and the files that state it."""

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from scenarios.scoring.requirements import Verdict

SUMMARY_FORMAT = 1


def shown(value: float | None) -> str:
    """A metric for people to read."""
    if value is None:
        return "no value"
    return f"{value:,.0f}" if isinstance(value, int) or 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


@dataclass(frozen=True)
class Result:
    """`metrics` leaves out those that have no value. `stopped` says why the run ended early, if it did."""

    scenario: str
    seed: int
    sim_s: float
    wall_s: float
    digest: str
    requirements: list[Verdict]
    metrics: dict[str, float]
    warnings: list[str]
    stopped: str | None = None
    folder: Path | None = None

    @property
    def passed(self) -> bool:
        """Whether the run reached its end and met every requirement."""
        return self.stopped is None and all(verdict.passed for verdict in self.requirements)

    @property
    def failures(self) -> list[str]:
        """A sentence for each reason that it did not pass."""
        failed = [verdict for verdict in self.requirements if not verdict.passed]
        return [*filter(None, [self.stopped]), *map(_failure, failed)]

    @property
    def headline(self) -> str:
        met, count = sum(verdict.passed for verdict in self.requirements), len(self.requirements)
        if self.stopped:
            return f"Stopped after {self.sim_s:.4g} s: {self.stopped}"
        if not count:
            return "Finished, with no requirements to meet"
        return f"{'Passed' if self.passed else 'Failed'}: {met} of {count} requirements met"


def _failure(verdict: Verdict) -> str:
    measured = "has no value" if verdict.value is None else f"is {shown(verdict.value)}"
    return f"{verdict.subject} {measured}, and must be {verdict.limits}"


def summary_json(result: Result) -> str:
    fields = dataclasses.asdict(result)
    del fields["folder"]
    return json.dumps({"format": SUMMARY_FORMAT, "passed": result.passed, **fields}, indent=2, allow_nan=False) + "\n"


def junit_xml(result: Result) -> bytes:
    """A test case for each requirement, and one in error if the run stopped early."""
    failures = sum(not verdict.passed for verdict in result.requirements)
    errors = int(result.stopped is not None)
    counts = {"tests": str(len(result.requirements) + errors), "failures": str(failures), "errors": str(errors)}
    suites = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(suites, "testsuite", counts, name=result.scenario, time=f"{result.wall_s:.3f}")
    properties = ElementTree.SubElement(suite, "properties")
    for name, value in {"seed": result.seed, "digest": result.digest}.items():
        ElementTree.SubElement(properties, "property", name=name, value=str(value))
    for verdict in result.requirements:
        case = ElementTree.SubElement(suite, "testcase", classname=result.scenario, name=verdict.subject)
        if not verdict.passed:
            ElementTree.SubElement(case, "failure", message=_failure(verdict))
        ElementTree.SubElement(case, "system-out").text = f"{shown(verdict.value)} ({verdict.limits})"
    if result.stopped is not None:
        case = ElementTree.SubElement(suite, "testcase", classname=result.scenario, name="the run finishes")
        ElementTree.SubElement(case, "error", message="".join(filter(str.isprintable, result.stopped)))
    ElementTree.indent(suites)
    return bytes(ElementTree.tostring(suites, "utf-8", xml_declaration=True))
