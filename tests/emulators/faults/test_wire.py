"""Each wire fault's effect against its setting, on an impersonator. The tests of real devices cover a driver's side."""

import numpy as np
import pytest
from scipy.stats import binom

from emulators.faults.wire import CorruptBytes, Disconnect, InsertedBytes, LostBytes
from emulators.range_finder import EmulatedRangeFinder
from hil.clock import SECOND
from hil.errors import SettingError
from hil.messages import SerialBytes
from hil.protocols import benewake, pelco_d
from tests.serial_rig import Device, Rig

FRAME = benewake.measurement(42.5, "any", 18_000).encode()


def add_fault(device, kind, **settings):
    subject = EmulatedRangeFinder("lrf", EmulatedRangeFinder.Settings(), device.bench, device.world)
    subject.wire = device.station.wire
    fault = kind("fault", kind.Settings(on="lrf", **settings), device.bench, device.world)
    fault.start()
    return fault


def stream(kind, **settings):
    """2000 frames from a range finder, as they come out of a faulty wire."""
    device = Device("benewake")
    fault = add_fault(device, kind, **settings)
    return fault, device.tell(wait_s=20.005)


def assert_binomial(count, trials, probability):
    low, high = binom.interval(0.9999, trials, probability)
    assert low <= count <= high


@pytest.mark.parametrize("probability", [0.003, 0.2])
def test_corrupt_bytes(probability):
    fault, said = stream(CorruptBytes, probability=probability)
    flips = np.frombuffer(said, np.uint8) ^ np.frombuffer(FRAME * 2000, np.uint8)
    assert np.count_nonzero(flips) == np.bitwise_count(flips).sum() == fault.affected
    assert_binomial(fault.affected, 18_000, probability)


@pytest.mark.parametrize("probability", [0.003, 0.2])
@pytest.mark.parametrize(("kind", "sign"), [(LostBytes, -1), (InsertedBytes, 1)])
def test_lost_and_inserted_bytes(kind, sign, probability):
    fault, said = stream(kind, probability=probability)
    assert len(said) - 18_000 == sign * fault.affected
    assert_binomial(fault.affected, 18_000, probability)
    shorter, longer = sorted((said, FRAME * 2000), key=len)
    remaining = iter(longer)
    assert all(byte in remaining for byte in shorter)


def test_a_window_and_a_ramp():
    fault, said = stream(CorruptBytes, probability=0.4, start_s=5, duration_s=10, shape="ramp")
    quarters = (np.frombuffer(said, np.uint8) != np.frombuffer(FRAME * 2000, np.uint8)).reshape(4, -1).sum(axis=1)
    assert quarters[0] == 0 == quarters[3]
    assert_binomial(quarters[1], 4500, 0.1)
    assert_binomial(quarters[2], 4500, 0.3)
    assert fault.outages() == [(5 * SECOND, 15 * SECOND)]


@pytest.mark.parametrize(("direction", "heard", "said"), [("from_device", 7, 0), ("to_device", 0, 0), ("both", 0, 0)])
def test_direction(direction, heard, said):
    device, at_device = Device("pelco-d"), bytearray()
    device.bench.bus.tap(lambda m: isinstance(m, SerialBytes) and not m.sent and at_device.extend(m.data))
    fault = add_fault(device, LostBytes, probability=1.0, direction=direction)
    device.run(0.1)
    assert len(device.tell(pelco_d.Command(1, pelco_d.Id.QUERY_PAN))) == said
    assert (len(at_device), fault.affected) == (heard, 7)
    assert bool(device.station.wire.carry(b"x", to_device=False)) == (direction == "to_device")


def test_a_driver_loses_the_frames_that_the_setting_predicts():
    rig = Rig("benewake").ready()
    add_fault(rig, CorruptBytes, probability=0.02)
    rig.run(20)
    assert_binomial(len(rig.ranges), 2000, 0.98**9)
    # Two flips can cancel in an 8-bit sum.
    assert np.mean(np.array(rig.ranges, dtype=float) == 42.5) > 0.995


def test_a_disconnection_silences_its_window_and_loses_unsaved_settings():
    device = Device("benewake")
    fault = add_fault(device, Disconnect, start_s=1, duration_s=2)
    device.tell(benewake.Command(benewake.Id.RATE, bytes([10, 0])), wait_s=0.05)
    assert device.tell(wait_s=0.95) == FRAME * 9
    assert device.tell(wait_s=2) == b""
    assert device.tell(wait_s=1.005) == FRAME * 100
    assert (fault.affected, fault.outages()) == (1, [(SECOND, 3 * SECOND)])


def test_a_loose_contact_comes_in_bursts():
    fault, said = stream(Disconnect, shape="bursts", burst_s=0.3, gap_s=0.7)
    connected = np.mean([not fault.is_on(time) for time in range(0, 20 * SECOND, SECOND // 100)])
    assert len(said) / 18_000 == pytest.approx(connected, abs=0.03)
    assert 8 <= fault.affected <= 36


def test_a_device_without_a_link_is_refused():
    device = Device("pelco-d")
    with pytest.raises(SettingError, match="cannot act on 'head': this needs a serial link"):
        LostBytes("fault", LostBytes.Settings(on="head"), device.bench, device.world)
