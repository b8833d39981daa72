"""Public recordings of real controllers, against the gains that were recorded with them."""

import numpy as np
import pytest

from benchmarks import recordings
from benchmarks.public import CASES
from benchmarks.regulators import relative_error
from mfioc_ros.pipeline import analyse, scan

MISLEADING = {
    "raw velocities": CASES["acrobot"].given(state="pos_filt1,pos_filt2,vel_meas1,vel_meas2"),
    "second publisher": CASES["Gazebo cart-pole"],
    "other velocities": CASES["Qube"],
}


@pytest.mark.parametrize(
    "hints",
    [{"end": 12.3, "command_limit": 3.7}, {}, {"feedforward": "tau_fric2"}],
)
def test_the_acrobots_gain(data_dir, hints):
    estimate = CASES["acrobot"].given(**hints).fit(data_dir)
    recorded = np.loadtxt(data_dir / "recordings/acrobot/lqr_controller_Kmatrix.txt")[1:]
    assert np.abs(estimate.K / recorded - 1).max() < 0.001
    assert (estimate.status, estimate.dynamics_source) == ("ok", "representative")
    assert estimate.trusted == ["gain"]
    assert estimate.fit["saturated_share"] > 0.8
    assert estimate.window["end"] < 12.8


@pytest.mark.parametrize("name", MISLEADING)
def test_a_misleading_recording_is_never_trusted_and_wrong(data_dir, name):
    case = MISLEADING[name]
    recording, options = case.read(data_dir)
    for analysis in [analyse([recording], options), *scan(recording, options)]:
        estimate = analysis.estimate
        assert "gain" not in estimate.trusted or relative_error(estimate.K, case.K) < 0.02
        assert estimate.status == "ok" or estimate.warnings


@pytest.mark.parametrize("name", ["acrobot", "helicopter, LQI", "oven 38", "CARLA steering"])
def test_the_benchmarks_peer_finds_the_stated_gain(data_dir, name):
    case = CASES[name]
    assert case.error(recordings.least_squares(case, case.read(data_dir)[0])) < 0.005


def test_the_benchmark_says_when_it_has_no_recordings(monkeypatch, tmp_path):
    monkeypatch.setenv("MFIOC_TEST_DATA", str(tmp_path))
    assert "Not measured" in recordings.run(quick=True)
