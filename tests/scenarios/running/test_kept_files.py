"""A run replaces no file unasked, and never one that it reads."""

import pytest

from tests.command_line import RADAR, hil


@pytest.mark.parametrize("name", ["report.html", "summary.json", "tracks.csv", "truth.csv", "keep.toml"])
def test_an_existing_file_is_kept(name, tmp_path):
    (tmp_path / "s.toml").write_text(RADAR)
    (tmp_path / name).write_text("mine")
    status, text = hil("run", tmp_path / "s.toml", "--out", tmp_path, "--junit", tmp_path / "keep.toml")
    assert (status, name in text, (tmp_path / name).read_text()) == (2, True, "mine")


def test_an_input_is_kept_even_with_overwrite(tmp_path):
    flight = "time_s,east_m,north_m,up_m\n0,0,900,50\n1,10,900,50\n2,20,900,50\n3,30,900,50\n"
    (tmp_path / "truth.csv").write_text(flight)
    (tmp_path / "s.toml").write_text('format = 1\nduration_s = 2\n[targets.jet]\nrecording = "truth.csv"\n')
    status, text = hil("run", tmp_path / "s.toml", "--out", tmp_path, "--overwrite")
    assert (status, "is an input" in text, (tmp_path / "truth.csv").read_text()) == (2, True, flight)


def test_a_folder_for_the_verdict_is_refused_before_the_run(tmp_path):
    (tmp_path / "s.toml").write_text(RADAR)
    status, text = hil("run", tmp_path / "s.toml", "--out", tmp_path / "out", "--junit", tmp_path)
    assert (status, "is a folder" in text, (tmp_path / "out").exists()) == (2, True, False)
