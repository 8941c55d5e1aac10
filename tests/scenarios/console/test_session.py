"""The server's rules, and a loop that never waits for it."""

import http.client
import io
import json
import signal
import socket
import threading
from urllib.parse import urlsplit

import pytest
from rich.console import Console

import scenarios
from scenarios.assembly import assemble
from scenarios.console.live_table import LiveTable
from scenarios.console.session import Session
from scenarios.loading.loader import load
from scenarios.running.run import Run
from tests.command_line import RADAR, hil

DROPOUT = {"do": "inject", "kind": "dropout", "on": "radar"}


@pytest.fixture
def radar(tmp_path):
    (tmp_path / "radar.toml").write_text(RADAR)
    return tmp_path / "radar.toml"


def ask(session, path, body=None, **changed):
    """As the page does, but for the headers that are changed, or left out with None."""
    address = urlsplit(session.address)
    headers = {"X-Token": address.query.removeprefix("token="), "Origin": f"http://{address.netloc}"}
    headers |= {key.replace("_", "-"): value for key, value in changed.items()}
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=60)
    sent = body if body is None or isinstance(body, bytes) else json.dumps(body)
    connection.request("GET" if body is None else "POST", path, sent, {k: v for k, v in headers.items() if v})
    answer = connection.getresponse()
    return answer.status, answer.read().decode()


def test_only_the_pages_own_commands_are_obeyed(radar):
    run = Run(assemble(load(radar)), 1.0)
    with Session(run, paused=True) as session:
        loop = threading.Thread(target=run.execute, daemon=True)
        loop.start()
        for changed in ({"X_Token": None}, {"X_Token": "é"}, {"Origin": None}, {"Origin": "null"}, {"Host": "other"}):
            assert ask(session, "/api/command", DROPOUT, **changed)[0] == 403
        for path in ("/api/description", "/api/state/0"):
            assert (ask(session, path)[0], ask(session, path, X_Token=None)[0]) == (200, 403)
        assert ask(session, "/server.py")[0] == 404
        for command, cause in (
            (b"{", "not a command"),
            (b" " * 5000, "too long"),
            ({"do": "arm"}, "not a command"),
            (DROPOUT | {"kind": "emulators.faults.timing:Dropout"}, "no kind"),
            (DROPOUT | {"settings": {"kind": "emulators.faults.timing:Dropout"}}, "set by the console"),
            (DROPOUT | {"on": "jet"}, "no device"),
            (DROPOUT | {"kind": "jam"}, "emulated gimbal"),
            (DROPOUT | {"settings": {"probability": "nan"}}, "probability"),
            ({"do": "clear", "name": "radar"}, "no fault"),
            ({"do": "pace", "speed": 0, "paused": False}, "must be from"),
        ):
            status, text = ask(session, "/api/command", command)
            assert (status >= 400, cause in text) == (True, True), text
        assert (list(run.assembly.components), run.assembly.bench.clock.now) == (["jet", "radar"], 0)
        assert ask(session, "/api/command", DROPOUT)[0] == 200
        assert ask(session, "/api/command", {"do": "pace", "speed": 1000, "paused": False})[0] == 200
        loop.join()
    assert (run.assembly.components["dropout-1"].affected, session.server.returncode) == (79, 0)


def test_a_server_that_has_stopped_reading_neither_holds_nor_changes_the_run(monkeypatch):
    monkeypatch.setattr("scenarios.console.session._TICK_S", 0)
    quick = {"duration_s": 3, "requirements": "none"}
    run = Run(assemble(load("optical", quick)), 1000.0)
    with Session(run) as session:
        session.server.send_signal(signal.SIGSTOP)
        result = run.execute()
        session.server.send_signal(signal.SIGCONT)
        assert len(json.loads(ask(session, "/api/state/0")[1])["ticks"]) < 20
    assert result.digest == scenarios.run("optical", quick).digest


def test_a_paused_run_goes_on_if_its_server_dies(radar):
    run = Run(assemble(load(radar)), 1000.0)
    with Session(run, paused=True) as session:
        session.server.kill()
        result = session.conclude(run.execute())
    assert (result.sim_s, result.warnings[-1]) == (4, "console: its server stopped during the run")


def test_bad_options_are_refused(radar, tmp_path):
    assert hil("run", radar, "--paused").status == 2
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, text = hil("run", radar, "--console", "--console-port", taken.getsockname()[1], "--out", tmp_path / "o")
    assert (status, "cannot listen" in text) == (2, True)


def test_the_terminals_table_follows_a_sensor_and_is_erased(radar, monkeypatch):
    monkeypatch.setattr("scenarios.console.live_table._REDRAW_S", 0)
    monkeypatch.setattr("scenarios.console.pipes._BACKLOG", 1000)
    gap = {"faults.gap": {"kind": "dropout", "on": "radar", "start_s": 1, "duration_s": 1}}
    run, screen = Run(assemble(load(radar, gap)), 1000.0), io.StringIO()
    with LiveTable(run, Console(file=screen, width=80, height=24)):
        run.execute()
    tables = [" ".join(table.split()) for table in screen.getvalue().split("\x1b[J")]
    assert "radar: 1.9 of 4 s" in tables[18] and "gap fault dropout on radar radar silent" in tables[18]
    assert ("radar ok" in tables[-2], "gap" in tables[-2], tables[-1]) == (True, False, "")
