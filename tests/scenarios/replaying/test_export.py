"""`hil export`, recorded frames, and the sample of format 1 that every release must open."""

import csv
import math
from pathlib import Path

import cv2
import numpy as np
import pytest

import scenarios
from hil.messages import Angles, Centroids, Tracks
from hil.timeline.about import Image
from scenarios import Timeline
from tests.command_line import RADAR, hil

# Written by release 0.1.0. Never make it again: a new format gets a new sample beside it.
SAMPLE = Path(__file__).with_name("format-1.mcap")
SMALL = {"duration_s": 1, "score_from_s": "none", "sensors.eo.size_px": [320, 240], "sensors.ir.render": False}


@pytest.fixture(scope="module")
def filmed(tmp_path_factory):
    return scenarios.run("optical", SMALL, frames=True, out=tmp_path_factory.mktemp("filmed"))


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_each_topic_gets_a_file_with_units_in_its_columns(filmed, tmp_path):
    files, timeline = scenarios.export(filmed.folder, tmp_path), Timeline(filmed.folder)
    assert sorted(file.name for file in files) == sorted(f"{t.source}.{t.subject}.csv" for t in timeline.topics)
    assert sum(len({row["message"] for row in rows(file)}) for file in files) == timeline.closing.messages
    for row, angles in zip(rows(tmp_path / "head.angles.csv"), timeline.messages(Angles), strict=True):
        assert (float(row["time_s"]), float(row["pan_deg"])) == (angles.stamp / 1e9, math.degrees(angles.pan))
    exported, written = rows(tmp_path / "tracker.tracks.csv")[-1], rows(filmed.folder / "tracks.csv")[-1]
    del written["estimator"]
    assert {key: float(exported[key]) for key in written} == {key: float(value) for key, value in written.items()}


def test_an_export_takes_a_window_and_replaces_nothing_unasked(filmed, tmp_path):
    assert hil("export", filmed.folder, "--out", tmp_path, "--from", 0.2, "--to", 0.5).status == 0
    assert len(rows(tmp_path / "head.angles.csv")) == 30
    status, text = hil("export", filmed.folder, "--out", tmp_path)
    assert (status, "--overwrite" in text, len(rows(tmp_path / "head.angles.csv"))) == (2, True, 30)


def test_names_stay_text_and_cannot_leave_the_folder(tmp_path):
    text = (
        RADAR.replace("jet", '"=1+1"')
        + 'labelled = true\n[sensors."a\\\\b"]\nkind = "radar"\n[sensors."A:b"]\nkind = "radar"'
    )
    (tmp_path / "s.toml").write_text(text)
    scenarios.run(tmp_path / "s.toml", out=tmp_path / "run")
    files = scenarios.export(tmp_path / "run", tmp_path / "out")
    assert len({file.name.lower() for file in files}) == len(list((tmp_path / "out").iterdir())) == 4
    assert rows(tmp_path / "out/radar.plots.csv")[0]["label"] == "'=1+1"


def test_frames_are_recorded_without_changing_the_run(filmed, tmp_path):
    assert len(list(Timeline(filmed.folder).messages(Image))) == 30
    assert scenarios.run("optical", SMALL).digest == filmed.digest
    assert scenarios.replay(filmed.folder, verify=True, out=tmp_path).digest == filmed.digest
    assert "data:image/jpeg" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("imager", "count"), [("eo", 30), ("ir", 24)])
def test_a_video_has_the_centroid_and_the_track_on_the_target(filmed, tmp_path, imager, count):
    scenarios.export(filmed.folder, tmp_path, video=True)
    capture, pictures = cv2.VideoCapture(str(tmp_path / f"{imager}.mp4")), []
    while (picture := capture.read()[1]) is not None:
        pictures.append(picture.astype(int))
    assert len(pictures) == count
    (centroid,) = [m for m in Timeline(filmed.folder).messages(Centroids) if m.source == imager][20].centroids
    blue, green, red = np.moveaxis(pictures[20], 2, 0)
    orange, lime = (red > blue + 120) & (red > green + 30), (green > red + 35) & (green > blue + 35)
    lime[: round(centroid.v_px) - 38] = lime[:, round(centroid.u_px) + 39 :] = False
    for mask in (orange, lime):
        v, u = np.nonzero(mask)
        assert ((u.min() + u.max()) / 2, (v.min() + v.max()) / 2) == pytest.approx(
            (centroid.u_px, centroid.v_px), abs=3
        )


def test_an_imager_that_never_reported_gets_no_video(tmp_path):
    ran = scenarios.run("optical", SMALL | {"faults.dead": {"kind": "dropout", "on": "ir"}}, out=tmp_path / "run")
    files = scenarios.export(ran.folder, tmp_path, video=True)
    assert [file for file in files if file.suffix == ".mp4"] == list(tmp_path.glob("*.mp4")) == [tmp_path / "eo.mp4"]


def test_the_sample_of_format_1_opens_exports_and_replays(tmp_path):
    timeline = Timeline(SAMPLE)
    assert (timeline.warnings, timeline.opening.format, timeline.end) == ([], 1, 2 * 10**9)
    assert sum(1 for _ in timeline.messages()) == timeline.closing.messages
    assert {topic.subject for topic in timeline.topics} >= {
        *("centroids", "range", "plots", "angles", "navigation", "sightings", "tracks"),
        *("point", "fire", "truth", "serial", "image"),
    }
    assert all(file.stat().st_size for file in scenarios.export(SAMPLE, tmp_path / "export", video=True))
    result = scenarios.replay(SAMPLE, out=tmp_path / "replay")
    assert result.warnings == []
    assert result.metrics["tracker.position_median_m"] < 50
    assert any(message.tracks for message in Timeline(result.folder).messages(Tracks))
