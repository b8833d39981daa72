import numpy as np
import pytest
from scipy.io import savemat
from scipy.io.matlab import MatlabOpaque

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options, build
from mfioc_ros.readers import read_recording

STEPS = np.arange(6)
T, X, U = STEPS / 50, np.arange(12.0).reshape(6, 2), -np.arange(6.0)[:, None]


def read(path, **values):
    return read_recording(path, build(Options, {"state": "x[0],x[1]", "command": "u[0]"} | values))


def assert_right(recording):
    np.testing.assert_allclose(recording.t, T, atol=1e-15)
    assert (recording.x.tolist(), recording.u.tolist()) == (X.tolist(), U.tolist())


@pytest.mark.parametrize(
    "arrays",
    [
        {"t": T, "x": X, "u": U},
        {"Time": T[None], "X": X.T, "U": U[:, 0], "K": np.ones((1, 2)), "note": "text"},
        {"t": 1_700_000_000_000_000_001 + STEPS * 20_000_000, "x": X, "u": U},
        {"t": np.append(T, 1), "x": np.vstack([X, [0, 0]]), "u": U},
    ],
)
def test_npz_and_mat_give_the_arrays(tmp_path, arrays):
    np.savez_compressed(tmp_path / "run.npz", **arrays)
    savemat(tmp_path / "run.mat", arrays)
    assert_right(read(tmp_path / "run.npz"))
    assert_right(read(tmp_path / "run.mat", state="x", command="u"))


def test_structures_and_datetimes(tmp_path):
    savemat(tmp_path / "run.mat", {"log": {"t": T, "x": X, "u": U}})
    assert_right(read(tmp_path / "run.mat", time="log.t", state="log.x", command="log.u"))
    t = np.datetime64("2024-03-05") + STEPS * np.timedelta64(20, "ms")
    np.savez(tmp_path / "run.npz", t=t, x=X, u=U)
    assert_right(read(tmp_path / "run.npz"))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"u": U[:3]}, "t has 6, .* u has 3"),
        ({"u": np.array([{"code": 1}] * 6)}, r"no column 'u.* was not loaded: it holds pickled"),
    ],
)
def test_bad_arrays_name_the_cause(tmp_path, arrays, message):
    np.savez(tmp_path / "run.npz", **{"t": T, "x": X, "u": U} | arrays)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "run.npz")


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"PK\x03\x04cut", "Save it again"), (b"", "again")],
)
def test_unreadable_files_name_the_remedy(tmp_path, content, message):
    (tmp_path / "run.mat").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "run.mat")


def test_simulinks_structures_are_timed_by_their_own_time(tmp_path):
    signals = np.array([(X, "x"), (U, "")], [("values", object), ("label", object)])
    late = {"time": T[2:], "signals": {"values": U[2:], "label": ""}}
    savemat(tmp_path / "run.mat", {"scope": {"time": T, "signals": signals}, "simout": late})
    assert_right(read(tmp_path / "run.mat", state="scope.x", command="scope.signals[1].values"))
    recording = read(tmp_path / "run.mat", state="scope.x", command="simout.signals.values")
    np.testing.assert_allclose(recording.t_command, T[2:])


def test_a_field_answers_to_the_end_of_its_path(tmp_path):
    workspace = {"T": [1, 0, 0], "tout": T, "run": {"seen": {"x": X}, "signals": {"values": U}}}
    savemat(tmp_path / "run.mat", workspace)
    for state in ("x", "/run/seen/x", "run.seen(1).x"):
        assert_right(read(tmp_path / "run.mat", state=state, command="run.signals[0].values"))


def test_a_mat_file_may_be_text(tmp_path):
    np.savetxt(tmp_path / "run.mat", np.column_stack([T, U, X]))
    columns = [f"column{3 + k}" for k in range(X.shape[1])]
    assert_right(read(tmp_path / "run.mat", time="column1", state=columns, command="column2"))


def test_a_matlab_objects_handle_is_no_column(tmp_path, monkeypatch):
    handle = np.array([("sys", np.arange(6))], [("s0", object), ("arr", object)])
    saved = {"None": MatlabOpaque(handle), "__function_workspace__": np.zeros(9)}
    monkeypatch.setattr("scipy.io.loadmat", lambda *_, **__: saved)  # SciPy cannot write objects
    (tmp_path / "run.mat").write_bytes(b"MATLAB 5.0")
    with pytest.raises(InputError, match=r"no arrays of numbers.* with objects"):
        read(tmp_path / "run.mat")


def test_a_pickled_npy_says_why_it_is_not_loaded(tmp_path):
    np.save(tmp_path / "run.npy", {"t": T})
    with pytest.raises(InputError, match="not loaded: it holds pickled objects"):
        read(tmp_path / "run.npy")


def test_a_crazyflies_log_is_named_with_its_converter(tmp_path):
    (tmp_path / "log00").write_bytes(b"\xbc\x02\x00\x01\x00")
    with pytest.raises(InputError, match=r"Crazyflie.*cfusdlog"):
        read(tmp_path / "log00")
