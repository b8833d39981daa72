"""Public recordings of real controllers, against the gains that were recorded with them."""

import numpy as np
import pytest
import scipy.linalg

import mfioc_ros
from benchmarks import recordings
from benchmarks.public import CASES, OVEN_GAINS
from benchmarks.regulators import relative_error
from mfioc_ros.pipeline import analyse, scan

# The helicopter as its designer modelled it: pitch, pitch rate and elevation rate.
A = np.diag([1.0, 0.0], k=1)
B = np.array([[0, 0], [0, 0.528485], [0.0850455, 0]])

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
    assert set(estimate.trusted) - {"closed_loop"} == {"gain"}
    assert estimate.fit["saturated_share"] > 0.8
    assert estimate.window["end"] < 12.8


@pytest.mark.parametrize("name", MISLEADING)
@pytest.mark.slow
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


@pytest.mark.slow
def test_the_helicopters_flight_is_one_stretch_under_its_gain(data_dir):
    recording, options = CASES["helicopter, LQR"].read(data_dir)
    estimate = analyse([recording], options).estimate
    assert estimate.status == "ok"
    designed = B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(3), np.eye(2))
    assert relative_error(estimate.K, designed) < 1e-6
    assert not [warning for warning in estimate.warnings if "reset" in warning]
    assert len(scan(recording, options)) == 1


def test_the_helicopters_integrators_are_found(data_dir):
    case = CASES["helicopter, LQI"]
    estimate = case.fit(data_dir)
    assert (estimate.status, estimate.state_names) == ("ok", case.names(estimate))
    assert case.error(estimate.K) < 0.001


def test_the_helicopters_weights_come_back_with_its_designers_model(data_dir):
    case = CASES["helicopter, LQI"].given(dynamics={"A": A, "B": B}, structure="diagonal")
    estimate = case.fit(data_dir)
    assert estimate.status == "ok"
    Q, (collective, differential) = np.diag(estimate.Q), np.diag(estimate.R)
    assert Q[[0, 1, 3]] / differential == pytest.approx([100, 10, 5], rel=0.01)
    assert Q[[2, 4]] / collective == pytest.approx([50, 0.1], rel=0.01)


@pytest.mark.parametrize("run", OVEN_GAINS)
def test_the_ovens_terms_are_found_and_no_others(data_dir, run):
    case = CASES[f"oven {run}"]
    estimate = case.fit(data_dir)
    assert "gain" in estimate.trusted
    assert sorted(estimate.state_names) == sorted(case.names(estimate))
    assert estimate.reference_gain is None
    miss = np.abs(case.aligned(estimate, estimate.K) - case.K)
    assert (miss <= np.maximum(0.03 * case.K, 3 * case.aligned(estimate, estimate.K_std))).all()


def test_the_ovens_proportional_gain_is_within_its_errors(data_dir):
    case = CASES["oven 28"].given(law="static")
    estimate = case.fit(data_dir)
    assert "gain" in estimate.trusted
    assert abs(estimate.K - case.K) <= 3 * estimate.K_std


@pytest.mark.parametrize("run", [31, 33])
def test_a_missing_derivative_gives_the_oven_no_plant_or_weights(data_dir, run):
    estimate = CASES[f"oven {run}"].given(law="static").fit(data_dir)
    assert not {"plant", "weights"} & set(estimate.trusted)


def test_clipped_spikes_do_not_set_the_steerings_derivative_gain(data_dir):
    case = CASES["CARLA steering"]
    estimate = case.fit(data_dir)
    assert "gain" in estimate.trusted
    assert case.error(estimate.K) < 0.01


def test_the_roll_rate_loop_has_the_logs_own_parameters(data_dir):
    pytest.importorskip("pyulog")
    case = CASES["PX4 roll rate"]
    estimate = case.fit(data_dir)
    assert "gain" in estimate.trusted
    assert (np.abs(estimate.K / case.K - 1) < [0.01, 0.05]).all()


_TRACKER = {
    "state": "/dji_sdk/local_position.point.y,/dji_sdk/velocity.vector.y",
    "reference": "/rl_control/output_reference.y,0",
    "command": "/dji_sdk/flight_control_setpoint_generic.axes[1]",
}
_ROTARY = {"state": "meas_states.signals.values", "command": "meas_ctrl.signals.values"}
INCOMPLETE = {
    "rotary/sim_11_ALL.mat": (_ROTARY, [[-8.165, 83.188, -4.959, 16.444]]),
    "tracker/pad_off.bag": (_TRACKER, [[0.5266, 0.2624]]),
}


@pytest.mark.parametrize("path", INCOMPLETE)
@pytest.mark.slow
def test_the_gain_beside_a_term_that_is_not_logged(data_dir, path):
    pytest.importorskip("rosbags")
    options, K = INCOMPLETE[path]
    estimate = mfioc_ros.fit(mfioc_ros.read(data_dir / "recordings" / path, **options))
    assert estimate.status == "ok"
    assert np.abs(estimate.K / K - 1).max() < 0.01
    assert estimate.unlogged[0] > 0.1
