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
class Verification:
    """How many of a replay's outputs were the same as those recorded, and the first that was not, if any."""

    identical: int
    difference: str | None


@dataclass(frozen=True)
class Result:
    """`metrics` leaves out those that have no value. `stopped` says why the run ended early, if it did.

    `replay_of` and `verification` belong to replays.
    """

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
    replay_of: str | None = None
    verification: Verification | None = None

    @property
    def difference(self) -> str | None:
        """The first output of a verified replay that was not as recorded."""
        return self.verification.difference if self.verification else None

    @property
    def passed(self) -> bool:
        """Whether the run reached its end, met every requirement and, if verified, was as recorded."""
        return not self.failures

    @property
    def failures(self) -> list[str]:
        """A sentence for each reason that it did not pass."""
        failed = [verdict for verdict in self.requirements if not verdict.passed]
        return [*filter(None, [self.stopped, self.difference]), *map(_failure, failed)]

    @property
    def headline(self) -> str:
        met, count = sum(verdict.passed for verdict in self.requirements), len(self.requirements)
        if self.stopped:
            return f"Stopped after {self.sim_s:.4g} s: {self.stopped}"
        if self.difference:
            return f"Differs from the recording: {self.difference}"
        if self.verification:
            judged = f", and {met} of {count} requirements are met" if count else ""
            return f"Verified: all {self.verification.identical:,} outputs are as recorded{judged}"
        if not count:
            return "Finished, with no requirements to meet"
        if self.passed:
            return f"Passed: {met} of {count} requirements met"
        return f"Failed: {count - met} of {count} requirements not met"


def _failure(verdict: Verdict) -> str:
    measured = "has no value" if verdict.value is None else f"is {shown(verdict.value)}"
    return f"{verdict.subject} {measured}, and must be {verdict.limits}"


def summary_json(result: Result) -> str:
    fields = dataclasses.asdict(result)
    del fields["folder"]
    if result.replay_of is None:
        del fields["replay_of"], fields["verification"]
    return json.dumps({"format": SUMMARY_FORMAT, "passed": result.passed, **fields}, indent=2, allow_nan=False) + "\n"


def junit_xml(result: Result) -> bytes:
    """A test case for each requirement and for a verification, and one in error if the run stopped early."""
    failures = sum(not verdict.passed for verdict in result.requirements) + bool(result.difference)
    errors = int(result.stopped is not None)
    tests = len(result.requirements) + bool(result.verification) + errors
    counts = {"tests": str(tests), "failures": str(failures), "errors": str(errors)}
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
    if result.verification:
        case = ElementTree.SubElement(suite, "testcase", classname=result.scenario, name="outputs are as recorded")
        if result.difference:
            ElementTree.SubElement(case, "failure", message="".join(filter(str.isprintable, result.difference)))
    if result.stopped is not None:
        case = ElementTree.SubElement(suite, "testcase", classname=result.scenario, name="the run finishes")
        ElementTree.SubElement(case, "error", message="".join(filter(str.isprintable, result.stopped)))
    ElementTree.indent(suites)
    return bytes(ElementTree.tostring(suites, "utf-8", xml_declaration=True))
