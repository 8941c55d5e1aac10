import pytest

from hil.errors import InputError
from tests.playing import play


def tables(first, second):
    return {
        "duration_s": 20,
        "targets": {"t": {"position_m": [-4000, 4000, 300], "velocity_mps": [20, 0, 0]}},
        "sensors": {
            "a": {"kind": "bearing", "dimensions": first},
            "b": {"kind": "bearing", "dimensions": second, "position_m": [0, 8000, 0], "phase_s": 0.5},
        },
        "estimators": {"e": {"kind": "composite", "inputs": ["a", "b"]}},
    }


def test_azimuths_alone_are_refused_and_one_elevation_is_enough():
    with pytest.raises(InputError, match="need elevation"):
        play(tables(2, 2))
    assert play(tables(3, 2)).metrics["e.starts"] == 1


def test_a_sensor_too_late_to_be_used_is_warned_of():
    three = tables(3, 3)
    three["sensors"]["c"] = {"kind": "bearing", "position_m": [3000, 0, 0], "latency_s": 3}
    three["estimators"]["e"]["inputs"] = ["a", "b", "c"]
    assert any("more than rewind_s behind" in warning for warning in play(three).result.warnings)
    assert not play(tables(3, 3)).result.warnings
