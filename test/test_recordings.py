"""Public recordings of real controllers, against the gains that were recorded with them."""

import numpy as np
import pytest

from benchmarks.regulators import relative_error
from mfioc_ros.options import Options, build
from mfioc_ros.pipeline import analyse, scan
from mfioc_ros.readers import read_recording

ACROBOT = {"time": "time", "command": "tau_con2"}
FILTERED = "pos_filt1,pos_filt2,vel_filt1,vel_filt2"


def load(path, **values):
    options = build(Options, values)
    return read_recording(path, options), options


@pytest.mark.parametrize(
    "hints",
    [{"end": 12.3, "command_limit": 3.7}, {}, {"feedforward": "tau_fric2"}],
)
def test_the_acrobots_gain(data_dir, hints):
    folder = data_dir / "recordings/acrobot"
    recording, options = load(folder / "trajectory.csv", state=FILTERED, **ACROBOT, **hints)
    estimate = analyse([recording], options).estimate
    recorded = np.loadtxt(folder / "lqr_controller_Kmatrix.txt")[1:]
    assert np.abs(estimate.K / recorded - 1).max() < 0.001
    assert (estimate.status, estimate.dynamics_source) == ("ok", "representative")
    assert "closed loop only roughly" in estimate.message
    assert estimate.fit["saturated_share"] > 0.8
    assert estimate.window["end"] < 12.8


@pytest.mark.parametrize(
    ("file", "values", "K"),
    [
        (
            "acrobot/trajectory.csv",
            {"state": "pos_filt1,pos_filt2,vel_meas1,vel_meas2", **ACROBOT},
            [-261.285, -113.353, -53.738, -25.732],
        ),
        (
            "gazebo_cartpole/case2.csv",
            {
                "state": "Cart Position,Cart Velocity,Pole Angle,Pole Angular Velocity",
                "command": "Control Force",
            },
            [-22.361, -16.075, -183.085, -36.846],
        ),
        (
            "qube/lqr_holddata.csv",
            {
                "state": "states[0],states[1],states[2],states[3]",
                "command": "actions[0]",
                "dt": 0.004,
            },
            [2.928, -34.330, 1.504, -3.034],
        ),
    ],
)
def test_a_misleading_recording_is_never_ok_and_wrong(data_dir, file, values, K):
    recording, options = load(data_dir / "recordings" / file, **values)
    for analysis in [analyse([recording], options), *scan(recording, options)]:
        estimate = analysis.estimate
        assert estimate.status != "ok" or relative_error(estimate.K, np.array([K])) < 0.02
        assert estimate.status == "ok" or estimate.warnings
