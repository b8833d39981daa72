import json
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from cli_support import mfioc

from benchmarks.regulators import lqr_gain, relative_error
from mfioc_ros.sim.expert import design
from mfioc_ros.sim.firmware import design_pid
from mfioc_ros.sim.plants import PLANTS

REDESIGN = Path(__file__).parents[1] / "examples" / "redesign.py"


def test_the_arms_recording_gives_the_pid_that_made_it():
    words = shlex.split("--state q1,q2 --reference r1,r2 --command u1,u2 --law auto")
    result = mfioc("fit", REDESIGN.with_name("arm.csv"), *words)
    assert result.out.startswith("ok: Trusted: gain")
    rows = result.out.partition("\n  PID ")[2].splitlines()[1:3]
    shown = [re.sub(r" ± \S+", "", row).split()[1:] for row in rows]
    K = design_pid(PLANTS["arm"], None, 1.0).K
    for axis, terms in enumerate(shown):
        P, D, integral = K[axis, axis::2]
        assert list(map(float, terms)) == pytest.approx([P, integral, D, 1, 0.02], rel=1e-3)


def test_the_redesign_is_the_one_that_the_true_model_gives(tmp_path, monkeypatch, capsys):
    pytest.importorskip("control")
    monkeypatch.chdir(tmp_path)
    words = shlex.split(re.search(r"mfioc (simulate .*)", REDESIGN.read_text())[1])
    assert mfioc(*words).status == 0
    runpy.run_path(str(REDESIGN))
    expert = design(PLANTS["cartpole"])
    wanted = lqr_gain(expert.A, expert.B, expert.Q @ np.diag([10, 1, 1, 1]), expert.R)
    gain = np.array(json.loads(capsys.readouterr().out.rpartition("Redesigned gain:")[2]))
    assert relative_error(gain, wanted) < 0.03 < 0.2 < relative_error(expert.K, wanted)
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
