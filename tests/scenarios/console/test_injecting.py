"""Faults injected and cleared as a run goes replay exactly, and so does the scenario that is saved."""

import pytest

import scenarios
from hil.clock import SECOND
from hil.errors import InputError
from hil.timeline.reader import Timeline
from scenarios.assembly import assemble
from scenarios.console.injecting import Injector
from scenarios.console.saving import save_scenario
from scenarios.loading.loader import load
from scenarios.loading.shipped import shipped
from scenarios.replaying.replay import Replay
from scenarios.running.run import Run

QUICK = {"duration_s": 3, "requirements": "none", "score_from_s": "none"}


def script(run, **actions):
    """Each action is called once, by a watcher, at the tenth of a second that it is named for."""
    run.watchers.append(lambda _: actions.pop(f"at_{run.assembly.bench.clock.now * 10 // SECOND}", lambda: None)())


@pytest.mark.parametrize("name", ["optical", "radar", "uav-geolocation"])
@pytest.mark.parametrize("shape", ["step", "ramp"])
def test_every_fault_on_the_menu_replays_and_is_saved_exactly(name, shape, tmp_path):
    run = Run(assemble(load(name, QUICK)))
    injector, before = Injector(run), set(run.assembly.components)
    offers = [
        (kind, device, starter) for device, kinds in injector.menu()["devices"] for kind, starter in kinds.items()
    ]
    assert {"bias", "noise", "outlier", "clock", "dropout"} <= {kind for kind, _, _ in offers}

    def inject():
        for kind, device, starter in offers:
            injector.inject(kind, device, {key: str(value) for key, value in starter.items()} | {"shape": shape})

    script(run, at_10=inject, at_20=lambda: [injector.clear(f) for f in run.assembly.components.keys() - before])
    ran = run.execute(tmp_path)
    assert (ran.stopped, injector.changes) == (None, 2 * len(offers))
    assert ran.digest != scenarios.run(name, QUICK).digest
    assert scenarios.replay(tmp_path, verify=True).difference is None
    assert scenarios.run(save_scenario(run.scenario_tables(), tmp_path)).digest == ran.digest


def test_a_timeline_that_is_cut_still_knows_what_was_injected_and_cleared(tmp_path):
    run = Run(assemble(load("radar", QUICK)))
    injector = Injector(run)
    script(run, at_10=lambda: injector.inject("duplicate", "radar", {}), at_20=lambda: injector.clear("duplicate-1"))
    run.execute(tmp_path)
    file = tmp_path / "timeline.mcap"
    whole = file.read_bytes()
    file.write_bytes(whole[: whole.index(b"hil-bench-end")])
    cut = Timeline(tmp_path)
    assert cut.closing is None
    assert cut.faults == run.scenario_tables()["faults"] != {}
    replayed = scenarios.replay(tmp_path, verify=True)
    assert replayed.difference is None
    assert any(name.startswith("duplicate-1.") for name in replayed.metrics)


def test_a_fault_that_is_refused_half_way_leaves_nothing_behind():
    run = Run(assemble(load("optical", QUICK)))
    with pytest.raises(InputError, match="infrared"):
        Injector(run).inject("freeze", "eo", {})
    assert run.execute().digest == scenarios.run("optical", QUICK).digest


def test_a_replay_keeps_its_recorded_faults_and_a_verification_takes_none(tmp_path):
    scenarios.run("radar", QUICK | {"faults.old": {"kind": "duplicate", "on": "radar"}}, out=tmp_path)
    with pytest.raises(InputError, match="recorded reports"):
        Injector(Replay(Timeline(tmp_path))).clear("old")
    with pytest.raises(InputError, match="being verified"):
        Injector(Replay(Timeline(tmp_path), verify=True)).inject("dropout", "radar", {})


@pytest.mark.parametrize("name", sorted(shipped().keys() - {"optical-external"}))
def test_a_replay_takes_every_fault_on_its_menu(name, tmp_path):
    scenarios.run(name, QUICK, out=tmp_path)
    replay = Replay(Timeline(tmp_path))
    injector = Injector(replay)
    offers = [(kind, on, starter) for on, kinds in injector.menu()["devices"] for kind, starter in kinds.items()]

    def inject():
        for kind, device, starter in offers:
            injector.inject(kind, device, {key: str(value) for key, value in starter.items()})

    script(replay, at_10=inject)
    assert replay.execute().stopped is None
    assert injector.changes == len(offers) > 0
