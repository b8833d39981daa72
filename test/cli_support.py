"""Running `mfioc` as a user does."""

import contextlib
import io
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import mfioc_ros
from mfioc_ros.cli.main import main
from mfioc_ros.sim.expert import design
from mfioc_ros.sim.plants import PLANTS

PAPER_K = design(PLANTS["paper"]).K
COLUMNS = ["--state", "x1,x2,x3", "--command", "u1,u2"]


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    def refused(self, *words):
        """Whether this is exit status 2 with one message that has all the words."""
        assert self.status == 2, self
        assert self.err.count("mfioc: error:") == 1, self.err
        assert "unexpected" not in self.err, self.err
        return all(word in self.err for word in words)


def mfioc(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(word) for word in words])
    return Result(status, out.getvalue(), err.getvalue())


def simulated(path, *flags):
    """Write a recording, and return the words of the command that `simulate` says to paste."""
    result = mfioc("simulate", path, *flags)
    assert result.status == 0, result.err
    return shlex.split(result.out.splitlines()[-1])[1:]


def start(*words, python=("-m", "mfioc_ros"), env=(), **settings):
    """`mfioc` as a process of its own."""
    paths = [str(Path(mfioc_ros.__file__).parents[1]), os.environ.get("PYTHONPATH", "")]
    return subprocess.Popen(
        [sys.executable, *python, *map(str, words)],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, paths)), **dict(env)},
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **settings},
    )


def finish(process):
    try:
        out, err = process.communicate(timeout=120)
    finally:
        process.kill()
    return Result(process.returncode, out, err)
