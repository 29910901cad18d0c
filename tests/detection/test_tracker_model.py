import pytest

from tests.detection.test_model import edited, refusal


@pytest.mark.parametrize(
    ("place", "change", "cause"),
    [
        ("bands", lambda bands: bands[1:], "leave a band uncovered"),
        ("energy_floors.0", 0, "energy_floors"),
        ("projection.0", lambda row: row[1:], "one value for each band"),
        ("offset", lambda offset: offset[1:], "differ in dimension"),
        ("states", lambda states: states[1:], "one to each state"),
        ("states", lambda states: [state | {"phase": "stance"} for state in states], "both stance and swing"),
        ("states.0.start", 1, "start must sum to 1"),
        ("states.0.transitions.5", 1, "transitions: sum to"),
        ("states.0.covariance.0.0", -1, "positive definite"),
        ("states.0.covariance.0.1", 99, "symmetric"),
        ("states.0.covariance", lambda rows: rows[1:], "mean and covariance differ"),
        ("evidence_weight", 0, "evidence_weight"),
    ],
)
def test_damage_to_a_tracker_is_named(tmp_path, place, change, cause):
    assert cause in refusal(tmp_path / "model.json", edited("tracker", f"detector.{place}", change))
