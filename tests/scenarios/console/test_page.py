"""The console as people use it: `hil` in one process and Chromium in another."""

import contextlib
import json
import re
import signal
import tomllib

import pytest
from playwright.sync_api import expect

import scenarios
from tests.command_line import RADAR, hil, hil_started

PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)


@contextlib.contextmanager
def watched(browser, *arguments):
    """The process and its page, which must raise no error and ask nothing of another origin."""
    with (
        hil_started(*arguments, "--console") as process,
        browser.new_page(viewport={"width": 1366, "height": 768}) as page,
    ):
        address, trouble = process.stdout.readline().removeprefix("Console: ").strip(), []
        origin = re.match(r"http://127\.0\.0\.1:\d+/", address)[0]
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", trouble.append)
        page.on("request", lambda r: r.url.startswith((origin, "data:", "blob:")) or trouble.append(r.url))
        page.goto(address)
        yield process, page
        assert not trouble


def stop(process):
    process.send_signal(signal.SIGINT)
    return process.communicate()[0]


def test_an_occlusion_is_injected_seen_cleared_and_replayed(browser, tmp_path):
    with watched(browser, "run", "optical", "--paused", "--out", tmp_path) as (process, page):
        health = page.locator("#devices tr", has_text="eo").locator("td").nth(1)
        page.get_by_role("button", name="Resume").click()
        expect(health).to_have_text("ok")
        pictures = set()
        while len(pictures) < 4:
            pictures.add(page.locator("#cameras canvas").first.evaluate("canvas => canvas.toDataURL()"))
        expect(page.locator("#cameras h2").first).to_contain_text("detected")
        page.select_option("#kind", "occlusion")
        page.select_option("#on", "eo")
        page.fill("[name=opacity]", "2")
        page.click("#go")
        expect(page.locator("#error")).to_contain_text("opacity")
        page.fill("[name=opacity]", "1")
        page.click("#go")
        expect(health).to_have_text("sees nothing")
        page.get_by_role("button", name="Clear").click()
        expect(health).to_have_text("ok")
        page.select_option("#follow", "aircraft")
        with page.expect_download() as download:
            page.click("#save")
        saved = tomllib.loads(download.value.path().read_text())
        assert "console-1.toml" in stop(process)
        expect(page.locator("#status")).to_contain_text(re.compile("interrupted|has ended"))
    assert saved == tomllib.loads((tmp_path / "console-1.toml").read_text())
    assert saved["faults"]["occlusion-1"]["duration_s"] > 0.4
    assert json.loads((tmp_path / "summary.json").read_text())["metrics"]["occlusion-1.affected"] > 12
    status, text = hil("replay", tmp_path, "--verify", "--out", tmp_path / "again")
    assert (status, "Verified: all" in text) == (0, True)


def test_a_replay_is_watched_to_its_verdict_and_markup_stays_text(browser, tmp_path):
    markup = "<img src=x onerror=alert(1)><b>"
    text = RADAR.replace("sensors.radar", f'sensors."{markup}"').replace("targets.jet", f'targets."={markup}"')
    (tmp_path / "marked.toml").write_text(f'description = "{markup}"\n{text}')
    scenarios.run(tmp_path / "marked.toml", out=tmp_path / "ran")
    with watched(browser, "replay", tmp_path / "ran", "--paused", "--out", tmp_path / "again") as (process, page):
        expect(page.locator("#status")).to_have_text("Paused")
        page.click("#go")
        for place in ("#description", "#devices", "#faults", "#on", "#follow"):
            expect(page.locator(place)).to_contain_text(markup)
        assert page.locator("body img, body b").count() == 0
        page.select_option("#speed", "2")
        expect(page.locator("#time")).to_have_text("0.0 of 4 s")
        page.click("#pause")
        expect(page.locator("#status")).to_contain_text(re.compile("Finished|has ended"))
        assert process.wait() == 0
    assert scenarios.replay(tmp_path / "again", verify=True).metrics["dropout-1.affected"] == pytest.approx(79, abs=1)
    assert scenarios.run(tmp_path / "again/console-1.toml").metrics["dropout-1.affected"] == 79


def test_a_serial_device_is_decoded_and_can_be_neither_paused_nor_sent_damage(browser, tmp_path):
    link = tmp_path / "laser"
    (tmp_path / "desk.toml").write_text(
        f'format = 1\nduration_s = 300\n[sensors.lrf]\nkind = "range_finder"\nport = "{link}"\nprotocol = "benewake"\n'
    )
    with hil_started("emulate", "benewake", "--link", link, "--range-m", 7) as device:
        device.stdout.readline()
        status, text = hil("run", tmp_path / "desk.toml", "--console", "--paused", "--out", tmp_path / "never")
        assert (status, "no pause" in text) == (2, True)
        with watched(browser, "run", tmp_path / "desk.toml", "--out", tmp_path / "ran") as (process, page):
            expect(page.locator("#serial")).to_contain_text(re.compile(r"range (7\.0|6\.9)\d m"))
            expect(page.locator("#pause")).to_be_disabled()
            for command, cause in (
                ({"do": "pace", "speed": 2, "paused": False}, "must be 1"),
                ({"do": "inject", "kind": "inserted_bytes", "on": "lrf", "settings": {"direction": "both"}}, "laser"),
            ):
                headers = {"X-Token": page.url.partition("token=")[2], "Origin": page.url.partition("/?")[0]}
                answer = page.request.post(f"{headers['Origin']}/api/command", data=command, headers=headers)
                assert cause in answer.json()["error"]
            page.select_option("#kind", "corrupt_bytes")
            page.fill("[name=probability]", "0.1")
            page.click("#go")
            expect(page.locator("#serial")).to_contain_text("in no frame")
            stop(process)
    assert scenarios.replay(tmp_path / "ran", verify=True).difference is None
