"""Puts a run's report together, the verdict first."""

from collections import defaultdict
from collections.abc import Mapping

from scenarios.pages import Block, Note, Section, Table, Tone, page
from scenarios.report import biases
from scenarios.report.record import Record
from scenarios.report.sensors import faults_section, frames_section, health_section, laser_section
from scenarios.report.tracking import estimator_sections, plan_view
from scenarios.running.result import Result, shown


def run_page(record: Record, result: Result, busy_s: Mapping[str, float]) -> str:
    """`busy_s` is the wall time that each component took, in a paced run."""
    description = record.assembly.scenario.settings.description
    facts = f"Seed {result.seed}. {result.sim_s:.6g} s simulated in {result.wall_s:.3g} s. Digest {result.digest[:12]}."
    tone: Tone = "bad" if not result.passed else "good" if result.requirements else "neutral"
    sections = [
        _verdict_section(result),
        faults_section(record, result),
        plan_view(record),
        *estimator_sections(record),
        biases.section(record),
        laser_section(record),
        frames_section(record),
        health_section(record),
        _pacing_section(result, busy_s),
        _metrics_section(result),
    ]
    return page(result.scenario, result.headline, tone, f"{description} {facts}".strip(), sections)


def _verdict_section(result: Result) -> Section:
    verdicts = result.requirements
    rows = [(v.subject, v.limits, shown(v.value), "met" if v.passed else "FAILED") for v in verdicts]
    tones: list[Tone] = ["good" if verdict.passed else "bad" for verdict in verdicts]
    blocks: list[Block] = [Table(("Requirement", "Limit", "Measured", "Verdict"), rows, tones)] if rows else []
    return Section("Verdict", [*blocks, *(Note(warning, warning=True) for warning in result.warnings)])


def _pacing_section(result: Result, busy_s: Mapping[str, float]) -> Section:
    rows = [(owner, f"{took_s:.3f}", f"{took_s / result.wall_s:.1%}") for owner, took_s in busy_s.items()]
    return Section("Time taken", [Table(("Component", "Busy (s)", "Part of the run"), rows)] if rows else [])


def _metrics_section(result: Result) -> Section:
    grouped = defaultdict(list)
    for name, value in result.metrics.items():
        component, _, quantity = name.partition(".")
        grouped[component].append((quantity, shown(value)))
    return Section("Metrics", [Table((component, ""), rows) for component, rows in grouped.items()])
