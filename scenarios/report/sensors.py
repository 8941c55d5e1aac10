"""The report's sections on laser shots, sample frames, faults and sensor health."""

import cv2
import numpy as np

from emulators.faults.base import Fault
from emulators.imager.overlay import marked
from emulators.range_finder import RangeFinder
from hil.clock import seconds
from hil.tally import ALWAYS
from scenarios.charts import Chart, Series
from scenarios.pages import Block, Note, Picture, Section, Table
from scenarios.report.record import Record
from scenarios.report.tracking import TIME
from scenarios.running.result import Result, shown

_MOST_ALARMS = 30


def laser_section(record: Record) -> Section:
    blocks: list[Block] = []
    for laser in record.assembly.of_type(RangeFinder):
        times, (ranges,) = laser.shots.times_s, laser.shots.between(*ALWAYS)
        missed = np.isnan(ranges)
        series = [
            Series("return", times[~missed], ranges[~missed], "points"),
            Series("no return", times[missed], np.zeros(missed.sum()), "points"),
        ]
        blocks.append(Chart(f"{laser.name}: {len(times)} shots", TIME, "range (m)", series, spans=record.spans()))
    return Section("Laser shots", blocks)


def frames_section(record: Record) -> Section:
    pictures = []
    for name, frames in record.frames.items():
        for frame, found in frames:
            count = len(found.centroids)
            caption = f"{name} at {seconds(found.stamp):.2f} s: {count} centroid{'s' * (count != 1)}"
            pictures.append(Picture(caption, cv2.imencode(".jpg", marked(frame, found.centroids))[1].tobytes()))
    return Section("Frames", pictures)


def faults_section(record: Record, result: Result) -> Section:
    assembly = record.assembly
    rows = []
    for fault in assembly.of_type(Fault):
        spans = fault.outages()
        window = ", ".join(f"{seconds(start):.12g} to {seconds(end):.12g} s" for start, end in spans[:3])
        figures = [
            result.metrics.get(f"{fault.name}.{key}")
            for key in ("affected", "worst_error_m", "recovery_s", "detection_s")
        ]
        rows.append(
            [
                fault.name,
                f"{assembly.scenario.parts[fault.name].kind}, {fault.settings.shape}",
                ", ".join(fault.settings.on),
                "whole run" if spans == [(assembly.start, assembly.end)] else window or "outside the run",
                *("–" if figure is None else shown(figure) for figure in figures),
            ]
        )
    header = ("Fault", "Kind", "On", "Window", "Affected", "Worst error (m)", "Recovery (s)", "Detection (s)")
    return Section("Faults", [Table(header, rows)] if rows else [])


def health_section(record: Record) -> Section:
    alarms = record.scorer.alarms
    rows = [
        (
            f"{seconds(alarm.stamp):.2f}",
            alarm.source,
            alarm.sensor,
            f"suspect: {alarm.reason}" if alarm.suspect else "taken back",
        )
        for alarm in alarms[:_MOST_ALARMS]
    ]
    blocks: list[Block] = [Table(("Time (s)", "Estimator", "Sensor", "Verdict"), rows)] if rows else []
    if len(alarms) > _MOST_ALARMS:
        blocks.append(Note(f"The timeline holds {len(alarms) - _MOST_ALARMS} more."))
    return Section("Sensor health", blocks)
