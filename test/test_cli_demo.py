import re
import subprocess
import sys

import pytest

from mfioc_ros.ros.process import missing_ros

WITHOUT_ROS = (
    "import sys; sys.modules['rclpy'] = None; from mfioc_ros.cli.main import main; sys.exit(main())"
)


def run(folder, *arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def shows_the_truth(result):
    assert result.returncode == 0, result.stderr
    following, dithered = result.stdout.split("== 2.")
    assert "Q: only a representative" in following
    for part, name, most in ((following, "K", 1e-4), (dithered, "K", 1e-4), (dithered, "Q", 10)):
        assert float(re.search(rf"^{name}: off by (\S+)%", part, re.MULTILINE)[1]) < most


def test_live(tmp_path):
    if problem := missing_ros():
        pytest.skip(problem)
    result = run(tmp_path, "-m", "mfioc_ros", "demo", "--require-ros")
    assert result.stdout.startswith("Live")
    shows_the_truth(result)


def test_without_ros_it_goes_offline_and_says_so(tmp_path):
    result = run(tmp_path, "-c", WITHOUT_ROS, "demo")
    assert "offline" in result.stdout
    assert "ROS 2 is not available" in " ".join(result.stdout.split())
    shows_the_truth(result)


@pytest.mark.parametrize("arguments", [("demo", "--require-ros"), ("node",)])
def test_without_ros_what_needs_it_says_how_to_get_it(tmp_path, arguments):
    result = run(tmp_path, "-c", WITHOUT_ROS, *arguments)
    assert result.returncode == 2
    assert "pip install '.[ros]'" in result.stderr
