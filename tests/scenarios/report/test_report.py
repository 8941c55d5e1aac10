"""The report, as Chromium shows it."""

import csv
import json

import pytest

import scenarios

HOSTILE = "=1+1<img src=x onerror=alert(1)>"


@pytest.fixture
def opened(browser):
    def open_report(folder):
        page, trouble = browser.new_page(viewport={"width": 1366, "height": 768}), []
        page.on("pageerror", trouble.append)
        page.on("dialog", trouble.append)
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:", "blob:")) or trouble.append(request.url),
        )
        page.goto((folder / "report.html").as_uri())
        page.wait_for_function("[...document.querySelectorAll('.plot')].every((plot) => plot.data)")
        assert trouble == []
        return page

    return open_report


def test_it_opens_on_the_verdict_and_shows_every_plot_with_the_faults_shaded(opened, tmp_path):
    cloud = {"kind": "occlusion", "on": "eo", "start_s": 2, "duration_s": 1}
    scenarios.run("optical", {"duration_s": 5, "faults.cloud": cloud, "requirements.lrf.shots.max": 1}, out=tmp_path)
    page = opened(tmp_path)
    assert page.inner_text(".headline") == "Failed: 1 of 3 requirements not met"
    assert page.locator("tr.bad").bounding_box()["y"] < 768
    titles = " | ".join(page.locator(".chart figcaption").all_inner_texts())
    for wanted in (
        "Plan view",
        "Position error",
        "East error",
        "North error",
        "Up error",
        "NEES",
        "Mode probabilities",
        "shots",
    ):
        assert wanted in titles
    layouts = page.eval_on_selector_all(".plot", "(plots) => plots.map((plot) => plot.layout)")
    timed = [layout for layout in layouts if layout["xaxis"]["title"]["text"] == "time (s)"]
    assert [[(shape["x0"], shape["x1"]) for shape in layout["shapes"]] for layout in timed] == [[(2, 3)]] * (
        len(layouts) - 1
    )
    assert (
        page.eval_on_selector_all(".picture img", "(images) => images.map((image) => image.naturalWidth)") == [640] * 8
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 1366


def test_names_and_descriptions_stay_text_in_the_page_and_the_csv(opened, tmp_path):
    name, fault, description = (
        json.dumps(HOSTILE),
        json.dumps("<b>f</b>".replace("/", "")),
        json.dumps("</script><h1>x</h1>"),
    )
    (tmp_path / "s.toml").write_text(
        f"format = 1\nduration_s = 9\ndescription = {description}\n"
        f'targets."@t,x".position_m = [0, 900, 90]\nsensors.r.kind = "radar"\n'
        f'faults.{fault} = {{ kind = "dropout", on = "r", start_s = 5, duration_s = 1 }}\n'
        f'estimators.{name} = {{ kind = "cartesian", inputs = ["r"] }}\n'
    )
    scenarios.run(tmp_path / "s.toml", out=tmp_path)
    page = opened(tmp_path)
    assert (page.locator("img").count(), page.locator("h1").count(), page.locator("b").count()) == (0, 1, 0)
    assert "</script><h1>x</h1>" in page.inner_text("header")
    assert HOSTILE in page.locator(".legendtext").all_text_contents()
    for file, column, expected in (("tracks.csv", "estimator", f"'{HOSTILE}"), ("truth.csv", "target", "'@t,x")):
        with (tmp_path / file).open() as rows:
            assert {row[column] for row in csv.DictReader(rows)} == {expected}
