"""One short run, for tests that save it in many ways."""

import numpy as np

from mfioc_ros.options import Options, build
from mfioc_ros.readers import read_recordings

T = np.arange(120) / 50
X = np.random.default_rng(0).normal(size=(120, 2)).round(4)
U = (X @ [[-2], [-0.5]]).round(5)
NAMES = ["time", "a", "b", "u"]
ROWS = np.column_stack([T, X, U]).tolist()


def lines(form, header=None):
    """The run as text. `form` has the fields t, ms, a, b and u."""
    rows = [form.format(t=t, ms=round(1000 * t), a=a, b=b, u=u) for t, a, b, u in ROWS]
    return [*([] if header is None else [header]), *rows]


def save(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(text) + "\n")
    return path


def read_all(*paths, **values):
    return read_recordings(paths, build(Options, {"state": "a,b", "command": "u"} | values))


def read(*paths, **values):
    (recording,) = read_all(*paths, **values)
    return recording


def assert_run(recording, without=()):
    kept = np.delete(np.arange(len(T)), list(without))
    np.testing.assert_allclose(recording.t, T[kept] - T[kept[0]], atol=1e-6)
    np.testing.assert_allclose(recording.t_command, recording.t, atol=1e-6)
    np.testing.assert_allclose(recording.x, X[kept], rtol=1e-6)
    np.testing.assert_allclose(recording.u, U[kept], rtol=1e-6)
