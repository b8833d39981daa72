import re
import subprocess
import sys
from pathlib import Path

import pytest

import mfioc_ros
from mfioc_ros.ros.process import missing_ros

WITHOUT_ROS = (
    "import sys; sys.modules['rclpy'] = None; from mfioc_ros.cli.main import main; sys.exit(main())"
)


def run(*arguments):
    folder = Path(mfioc_ros.__file__).parents[1]  # so that a bare checkout is found too
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def shows_the_truth(result):
    assert result.returncode == 0, result.stderr
    _, following, dithered, pid = re.split(r"== \d\.", result.stdout)
    assert "Law: a PID on each axis" in pid
    assert "Q: only a representative" in following
    for part, name, most in (
        (following, "K", 1e-4),
        (dithered, "K", 1e-4),
        (dithered, "Q", 10),
        (pid, "K", 1e-2),
    ):
        assert (
            float(re.search(rf"^{name}(?:, transposed)?: off by (\S+)%", part, re.MULTILINE)[1])
            < most
        )


def test_live():
    if problem := missing_ros():
        pytest.skip(problem)
    result = run("-m", "mfioc_ros", "demo", "--require-ros")
    assert result.stdout.startswith("Live")
    shows_the_truth(result)


def test_without_ros_it_goes_offline_and_says_so():
    result = run("-c", WITHOUT_ROS, "demo")
    assert "offline" in result.stdout
    assert "ROS 2 is not available" in " ".join(result.stdout.split())
    shows_the_truth(result)


@pytest.mark.parametrize("arguments", [("demo", "--require-ros"), ("node",)])
def test_without_ros_what_needs_it_says_how_to_get_it(arguments):
    result = run("-c", WITHOUT_ROS, *arguments)
    assert result.returncode == 2
    assert "pip install '.[ros]'" in result.stderr
