"""No-target values never become ranges, and no range wraps."""

import struct

import pytest

from hil.protocols import benewake, ee16, lightware, mavlink, siyi

# A range there and back, the protocol's step, and the longest range that its field holds.
ROUND_TRIPS = {
    "lightware": (lambda r: lightware.read_range(struct.pack("<h", lightware.distance_field(r)), 1e9), 0.01, 327.67),
    "benewake": (lambda r: benewake.read_range(benewake.measurement(r, "tf03", 65_535), "tf03", 65_535), 0.01, 655.34),
    "ee16": (lambda r: ee16.read_range(ee16.range_parameters(r)), 0.1, 65_534.9),
    "siyi": (lambda r: siyi.read_range(siyi.range_data(r)), 0.1, 6553.4),
    "mavlink": (lambda r: mavlink.read_range(mavlink.distance(0, r, 1e9)), 0.01, 655.33),
}


@pytest.mark.parametrize(("round_trip", "step", "longest"), ROUND_TRIPS.values(), ids=ROUND_TRIPS)
def test_a_range_comes_back_as_itself_or_as_no_target(round_trip, step, longest):
    for range_m in (5.0, 12.34, 99.96, longest):
        assert round_trip(range_m) == pytest.approx(range_m, abs=step / 2)
    for range_m in (None, -3.0, 0.0, longest + step, longest + 20, 2 * longest + 20, 1e9):
        assert round_trip(range_m) is None


@pytest.mark.parametrize("centimetres", [-100, -1, 0, 13_000])
def test_lightware_no_target(centimetres):
    assert lightware.read_range(struct.pack("<h", centimetres), lightware.reach_m("LW20")) is None


@pytest.mark.parametrize(
    ("model", "distance", "strength", "extra"),
    [
        *((model, distance, 500, 8) for model in benewake.LIMIT_CM for distance in (0, 65_535, 65_532, 18_000)),
        *(("any", distance, 20, 0) for distance in (1200, 2200, 4500)),
        ("any", 300, 65_535, 0),
        ("tfmini-plus", 300, 99, 0),
        ("tfmini", 1200, 500, 0),
        ("tf02", 2200, 500, 8),
        ("tf02", 300, 500, 6),
        ("tf02-pro", 4500, 500, 0),
    ],
)
def test_benewake_no_target(model, distance, strength, extra):
    assert benewake.read_range(benewake.Data(distance, strength, extra), model, benewake.LIMIT_CM[model]) is None


@pytest.mark.parametrize("model", benewake.LIMIT_CM)
def test_each_benewake_model_is_understood_by_name_and_without_it(model):
    limit = benewake.LIMIT_CM[model]
    for read_as in (model, "any"):
        ranges = [
            benewake.read_range(benewake.measurement(r, model, limit), read_as, benewake.LIMIT_CM[read_as])
            for r in (7.5, 500, None)
        ]
        assert ranges == [7.5, None, None]


@pytest.mark.parametrize("parameters", ["04 04 D2 00", "14 00 00 00", "00 00 00 00", "00 FF FF 00", "00 04 D2 0A"])
def test_ee16_no_target(parameters):
    assert ee16.read_range(bytes.fromhex(parameters)) is None


@pytest.mark.parametrize("value", [0, 49, 65_535])
def test_siyi_no_target(value):
    assert siyi.read_range(struct.pack("<H", value)) is None


@pytest.mark.parametrize(("current", "quality"), [(0, 0), (19, 0), (4000, 0), (4001, 0), (65_535, 0), (1234, 1)])
def test_mavlink_no_target(current, quality):
    assert mavlink.read_range(mavlink.Distance(0, 20, 4000, current, quality=quality)) is None
