"""docs/devices.md is true to the code."""

import re
import struct
import sys
from pathlib import Path

import pytest

from emulators.impersonators.station import find_impersonator
from hil.drivers import RangeReading
from hil.drivers.table import DRIVERS, find_driver
from hil.messages import SerialBytes
from scenarios.assembly import assemble
from scenarios.loading.loader import load

MANUAL = (Path(__file__).parents[3] / "docs" / "devices.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", MANUAL, re.DOTALL)


@pytest.mark.parametrize("protocol", DRIVERS)
def test_every_option_is_listed(protocol):
    drivers, impersonators = MANUAL.partition("\n## Options")[2].split("\n## Being the device")
    for kind, section in ((find_driver(protocol), drivers), (find_impersonator(protocol), impersonators)):
        assert [name for name in kind.Options.model_fields if f"`{name}`" not in section] == []


def test_the_scenario_and_its_fault_are_valid(tmp_path):
    (tmp_path / "desk.toml").write_text("".join(blocks("toml")), encoding="utf-8")
    components = assemble(load(tmp_path / "desk.toml")).components
    assert components["noisy_cable"].wires == (components["head"].wire,)
    assert not components["lrf"].emulated


def test_the_example_driver_plugs_in_from_beside_a_scenario_and_measures(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_board.py").write_text(blocks("python")[0])
    (tmp_path / "board.toml").write_text(
        'format = 1\nextends = "optical"\n[sensors.lrf]\nport = "COM3"\nprotocol = "my_board:BoardDriver"'
    )
    driver = assemble(load(tmp_path / "board.toml"), armed=True).components["lrf"].port.make_driver()
    readings = []
    for now in range(0, 100_000_000, 10_000_000):
        if now == 50_000_000:
            driver.fire(now)
        if request := driver.tick(now):
            driver.observe(SerialBytes(source="", stamp=now, sent=True, data=request))
            reply = struct.pack("<BBH", 0xA5, request[1] | 0x80, 1234)
            data = reply + bytes([sum(reply) % 256])
            readings += driver.observe(SerialBytes(source="", stamp=now, sent=False, data=data))
    assert readings == [RangeReading(50_000_000, 12.34)]
    assert driver.last_words().startswith(b"\xa5\x03")
