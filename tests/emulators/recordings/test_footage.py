"""Videos, folders of images and calibration files, written by OpenCV."""

import json

import cv2
import numpy as np
import pytest

from emulators.recordings.formats.calibration import Calibration, read_calibration
from hil.errors import InputError

MATRIX = np.array([[300.5, 0, 159.25], [0, 301.5, 120.75], [0, 0, 1]])
DISTORTION = np.array([[-0.2, 0.05, 0.001, -0.002, 0.01]])
LENS = Calibration((320, 240), (300.5, 301.5), (159.25, 120.75), tuple(DISTORTION[0]))
ROS = f"""image_width: 320
image_height: 240
camera_name: head
camera_matrix:
  rows: 3
  cols: 3
  data: {MATRIX.ravel().tolist()}
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: {DISTORTION[0].tolist()}
"""


def imager(recording, more="fov_deg = 30\n"):
    return f'[sensors.s]\nkind = "imager"\nrecording = "{recording}"\n{more}'


def spot(k):
    return 50.3 + 10 * k, 100.6 + 2 * k


def picture(k):
    v, u = np.mgrid[:240, :320]
    glow = 120 * np.exp(-((u - spot(k)[0]) ** 2 + (v - spot(k)[1]) ** 2) / 8)
    return np.rint(80 + glow + np.random.default_rng(k).normal(0, 2, u.shape)).astype(np.uint8)


def strongest(run):
    return np.array([(m.centroids[0].u_px, m.centroids[0].v_px) for m in run.of("s")])


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "frames").mkdir()
    for k in range(12):
        cv2.imwrite(str(tmp_path / "frames" / f"f{k}.png"), picture(k))
    return tmp_path / "frames"


def write_video(path, codec="MJPG"):
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*codec), 10, (320, 240))
    for k in range(20):
        writer.write(cv2.cvtColor(picture(k), cv2.COLOR_GRAY2BGR))
    writer.release()
    return path


def storage(path):
    file = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for key, value in (
        ("image_width", 320),
        ("image_height", 240),
        ("camera_matrix", MATRIX),
        ("distCoeffs", DISTORTION),
    ):
        file.write(key, value)
    file.release()
    return path


@pytest.mark.parametrize(("name", "codec"), [("clip.avi", "MJPG"), ("clip.mp4", "mp4v")])
def test_a_video_is_detected_from_the_start_of_the_run(tmp_path, play, name, codec):
    write_video(tmp_path / name, codec)
    watched = []

    def watch(assembly):
        assembly.world.frame_watchers.append(
            lambda frame, message: watched.append(
                frame[round(message.centroids[0].v_px), round(message.centroids[0].u_px)]
            )
        )

    run = play("start_s = 100.5\nduration_s = 1\n" + imager(name) + "time_offset_s = 100\n", watch)
    assert [m.stamp for m in run.of("s")] == [(1005 + k) * 10**8 for k in range(10)]
    assert strongest(run) == pytest.approx(np.array([spot(k) for k in range(5, 15)]), abs=0.4)
    assert len(watched) == 10
    assert min(watched) > 170
    assert (run.specs["s"].size_px, run.specs["s"].period_s, run.specs["s"].sigma_px) == ((320, 240), 0.1, None)


def test_a_cut_video_plays_what_it_has_and_warns(tmp_path, play):
    path = write_video(tmp_path / "clip.avi")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    run = play(imager("clip.avi"))
    assert run.metrics["s.frames"] + run.metrics["s.damaged_rows"] == 20
    assert "the video ends after" in run.warnings


def test_saved_frames_give_the_emulated_imagers_own_centroids(tmp_path, play):
    (tmp_path / "frames").mkdir()

    def keep_frames(assembly):
        assembly.world.frame_watchers.append(
            lambda frame, m: cv2.imwrite(str(tmp_path / f"frames/{m.stamp}.png"), frame)
        )

    lens = "fov_deg = 10\nrate_hz = 10\nattitude_deg = [0, 10, 0]\n"
    world = "duration_s = 1.2\n[targets.t]\nposition_m = [0, 1000, 180]\nvelocity_mps = [20, 0, 0]\nsize_m = 4\n"
    emulated = play(world + '[sensors.s]\nkind = "imager"\n' + lens, keep_frames).of("s")
    assert all(m.centroids for m in emulated)
    assert play(world + imager("frames", lens)).of("s") == emulated


def test_a_folder_is_played_in_numerical_order_around_bad_images(folder, play):
    (folder / "f3.png").write_bytes(b"not a picture")
    (folder / "._f1.png").write_bytes(b"left by macOS")
    (folder / "notes.txt").write_text("windy")
    cv2.imwrite(str(folder / "f4.png"), picture(4)[:100])
    cv2.imwrite(str(folder / "f5.png"), picture(5).astype(np.uint16) * 4 + 20_000)
    run = play(imager("frames") + "rate_hz = 2\n")
    good = [0, 1, 2, *range(5, 12)]
    assert [m.stamp for m in run.of("s")] == [k * 10**9 // 2 for k in good]
    assert strongest(run) == pytest.approx(np.array([spot(k) for k in good]), abs=0.3)
    assert "2 frames left out as cut short or corrupt (first f3.png" in run.warnings


def test_frames_take_their_times_from_a_table(folder, save, play):
    times_ms = [0, 100, 250, 250, 400, 390, 500, 600, 700, 800, 900, 1000]
    save("times.csv", "file,ms\n" + "".join(f"f{k}.png,{t}\n" for k, t in enumerate(times_ms)))
    run = play(imager("frames") + 'frame_times = "times.csv"\ncolumns = { time_ms = "ms" }\n')
    assert [m.stamp // 10**6 for m in run.of("s")] == times_ms
    assert (run.metrics["s.repeated_stamps"], run.metrics["s.unordered_stamps"]) == (1, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (imager("frames"), "rate_hz.*does not say when"),
        (imager("frames") + "rate_hz = 1\nsize_px = [640, 480]\n", "the footage is 320×240, size_px is 640×480"),
        (imager("frames") + 'frame_times = "times.csv"\n', "has 2 times for 12 frames"),
        ("start_s = 50\n" + imager("frames") + "rate_hz = 1\n", "Set start_s = 0, or time_offset_s = 50 "),
        (imager("frames/f0.png"), "give the folder"),
        (imager("."), "holds no images"),
        (imager("bad.mp4"), "cannot be decoded"),
        (imager("frames", ""), "set one of fov_deg, camera_matrix and calibration"),
        (imager("frames") + 'calibration = "times.csv"\n', "takes the place of"),
        ('[targets.t]\nrecording = "frames"\n', "is a folder"),
    ],
)
def test_bad_footage_is_refused(folder, save, build, text, message):
    save("times.csv", "time_s\n0\n1\n")
    save("bad.mp4", "not a video")
    with pytest.raises(InputError, match=message):
        build(text)


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_opencvs_own_files_are_read(tmp_path, suffix, encoding):
    path = storage(tmp_path / f"lens.{suffix}")
    assert read_calibration(path) == LENS
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert read_calibration(path) == LENS


def test_other_tools_files_are_read(tmp_path, save):
    assert read_calibration(save("ros.yaml", ROS)) == LENS
    plain = {"K": MATRIX.tolist(), "D": DISTORTION.tolist(), "resolution": [320, 240]}
    assert read_calibration(save("plain.json", json.dumps(plain))) == LENS
    np.savez(tmp_path / "lens.npz", mtx=MATRIX, dist=DISTORTION)
    assert read_calibration(tmp_path / "lens.npz") == LENS._replace(size_px=None)


def test_the_calibration_reaches_the_data_sheet(tmp_path, folder, build):
    storage(tmp_path / "lens.yml")
    spec = build(imager("frames", 'calibration = "lens.yml"\nrate_hz = 1\n')).bench.specs["s"]
    assert (spec.size_px, spec.focal_px, spec.centre_px, spec.distortion) == LENS


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.yaml", ROS.replace("plumb_bob", "equidistant"), "fisheye"),
        ("a.yaml", ROS.replace("camera_matrix", "other"), "has no camera_matrix"),
        ("a.yaml", ROS.replace("distortion_coefficients", "other"), "has no distortion_coefficients"),
        ("a.yaml", ROS.replace("300.5", "wide"), "finite numbers"),
        ("a.yaml", ROS.replace("300.5", "0.0"), "camera_matrix must be"),
        ("a.yaml", ROS.replace("0.01]", "0.01, 3]"), "4, 5 or 8 coefficients"),
        ("a.yaml", ROS.replace("rows: 3", "rows 3"), r"line \d+: is not YAML"),
        ("a.yaml", "", "a.yaml"),
        ("a.json", '{"a":' + "[" * 5000, "nested deeper"),
        ("a.npz", "text", "not an archive"),
    ],
    ids=range(10),
)
def test_a_bad_calibration_is_refused(save, name, content, message):
    with pytest.raises(InputError, match=message):
        read_calibration(save(name, content))


def test_a_gap_in_the_numbers_of_a_folders_images_is_warned_of(tmp_path, play):
    (tmp_path / "frames").mkdir()
    for k in (0, 1, 2, 3, 6, 7):
        cv2.imwrite(str(tmp_path / f"frames/f{k}.png"), picture(k))
    assert "missing after f3.png" in play(imager("frames") + "rate_hz = 10\n").warnings


def test_the_faint_marks_that_a_codec_leaves_on_a_smoothed_sky_are_no_targets(tmp_path, play):
    marked = np.full((240, 320), 80, np.uint8)
    marked[96:104, 48:56], marked[160:168, 200:208] = 200, 83
    for suffix in ("jpg", "png"):
        (tmp_path / suffix).mkdir()
        cv2.imwrite(str(tmp_path / suffix / f"f0.{suffix}"), marked)
    lossy, exact = (play(imager(suffix) + "rate_hz = 10\n").of("s")[0] for suffix in ("jpg", "png"))
    assert (len(lossy.centroids), len(exact.centroids)) == (1, 2)
