import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from scipy.io import savemat
from scipy.linalg import block_diag

from mfioc_ros.errors import InputError
from mfioc_ros.options import Options
from mfioc_ros.readers.config import read_config
from mfioc_ros.readers.matrices import read_dynamics, read_observed, read_prior
from mfioc_ros.readers.task import prepare
from mfioc_ros.signals.recording import Recording

A, B = [[1, 0.001], [0, 1]], [[0], [1200]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        '{"A": [[1, 1e-3], [0, 1]],\n\t"B": [[0], [1200]], "dt": 0.02}',
        '{\n  // résumé\n  "A": [[1, 0.001], [0, 1],], "B": ["0", "1200"], "dt": "0.02",\n}',
        "# résumé\r\na:\r\n\t- [1, 1e-3]\r\n\t- [0, 1]\r\nb : [0, 1.2e3]\r\nTs: 2e-2\r\n",
    ],
)
def test_dynamics_as_people_type_them(tmp_path, text, encoding):
    (tmp_path / "model").write_bytes(text.encode(encoding))
    dynamics = read_dynamics(tmp_path / "model", 2, 1)
    assert (dynamics.A.tolist(), dynamics.B.tolist(), dynamics.dt) == (A, B, 0.02)


def test_a_saved_estimate_gives_its_plant_but_not_a_representative():
    saved = {"A": A, "B": B, "dt": 0.02, "time_base": "continuous", "dynamics_source": "identified"}
    assert read_dynamics(saved, 2, 1).dt is None
    with pytest.raises(InputError, match="only a representative"):
        read_dynamics(saved | {"dynamics_source": "representative"}, 2, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A: [[1, 0], [0, 1]]", "has no B"),
        ("B: [[0, 1]]", "B in .* must be 2x1 .* not 1x2. Transpose"),
        ("B: [0, 1]\nA: [[1, 0], [1]]", "A in .* differ in length"),
        ("B: [0, .nan]", "B in .* NaN"),
        ("B: [0,5, 1,5]", "B in .* not 4 number"),
        ("B: [0, 0]", "B in .* is zero"),
        ("B: [0, 1]\ndt: 0,02", "dt in .* not '0,02'"),
        ("B: [0, 1]\nB: [1, 0]", "'B' is given twice"),
        ("B: [0, 1\n", "line 2"),
        ("B: [0, 1]\nA: [[2, 0], [0, -1]]", r"\(A, B\) in .* not stabilisable.* pole at 2"),
        ("", "must map names to matrices"),
    ],
)
def test_bad_dynamics_name_the_matrix(tmp_path, text, message):
    (tmp_path / "model.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_dynamics(tmp_path / "model.yaml", 2, 1)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 9999), st.integers(1, 8), st.booleans(), st.booleans())
def test_stabilisability_is_judged_in_any_coordinates(seed, n, discrete, stable):
    rng = np.random.default_rng(seed)
    hidden = [[0.5, 1.5], [-0.5, 0.5]][not discrete][not stable]
    turn = (
        np.diag(10.0 ** rng.integers(-3, 4, n + 1)) @ np.linalg.qr(rng.normal(size=(n + 1,) * 2))[0]
    )
    model = {
        "A": turn @ block_diag(rng.normal(size=(n, n)), hidden) @ np.linalg.inv(turn),
        "B": turn @ np.vstack([rng.normal(size=(n, 2)), np.zeros(2)]),
        "dt": 0.1 * discrete,
    }
    if stable:
        assert read_dynamics(model, n + 1, 2).A.shape == (n + 1, n + 1)
    else:
        with pytest.raises(InputError, match="not stabilisable"):
            read_dynamics(model, n + 1, 2)


def test_a_prior_may_be_diagonals_one_weight_or_least_norm():
    Q, R = read_prior({"Q": [1e6, 0], "R": 0.5}, 2, 1)
    assert (Q.tolist(), R.tolist()) == ([[1e6, 0], [0, 0]], [[0.5]])
    assert read_prior({"R": [[2]]}, 2, 1)[0] is None
    assert read_prior("least-norm", 2, 1) == "least-norm"


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"Q": [[1, 2], [2, 1]]}, "Q in the prior must be positive semidefinite.* -1"),
        ({"Q": [1e9, -1e-9]}, "Q in the prior must be positive semidefinite"),
        ({"Q": [[1, 1], [0, 1]]}, "Q in the prior is not symmetric"),
        ({"Q": [1, 2, 3]}, "Q in the prior must be 2x2"),
        ({"R": 0}, "R in the prior must be positive definite"),
        ({"P": 1}, "neither Q nor R"),
        ("least-nrom", "no such file"),
    ],
)
def test_bad_priors_name_the_matrix(prior, message):
    with pytest.raises(InputError, match=message):
        read_prior(prior, 2, 1)


@pytest.mark.parametrize(
    "text",
    [
        "A: [1 0.001; 0 1]\nB: [0; 1200]\ndt: 0.02",
        "A: [1, 1e-3; 0, 1]\nB: [0 1200]'\ndt: 0.02",
        "A: [[1.    0.001]\n [0.    1.   ]]\nB: [[   0.]\n [1200.]]\ndt: 0.02",
        "A: np.array([[1, 0.001], [0, 1]])\nB: array([0., 1200.], dtype=float32)\ndt: 0.02",
        "% model\nA = [1 0.001\n     0 1];\nB = [0; ...\n 1200]; Ts = 0.02;\n",
        "import numpy as np\nA = np.array([[1, .001],\n [0, 1]])\nB = np.array([[0, 1200]]).T\n"
        "dt = 0.02",
        "sys: {A: [[1, 0.001], [0, 1]], B: [0, 01200], dt: 0.02}",
    ],
)
def test_dynamics_in_matlabs_and_numpys_notation(tmp_path, text):
    (tmp_path / "model").write_text(text)
    dynamics = read_dynamics(tmp_path / "model", 2, 1)
    assert (dynamics.A.tolist(), dynamics.B.tolist(), dynamics.dt) == (A, B, 0.02)


def test_dynamics_in_array_files_and_objects(tmp_path):
    arrays = {"A": np.array(A), "B": np.array(B), "Ts": 0.02}
    savemat(tmp_path / "model.mat", arrays)
    savemat(tmp_path / "struct.mat", {"sys": arrays})
    np.savez(tmp_path / "model.npz", **arrays)
    system = signal.StateSpace(A, B, np.eye(2), np.zeros((2, 1)), dt=0.02)
    for source in (*tmp_path.iterdir(), system, (A, B, None, None, 0.02)):
        dynamics = read_dynamics(source, 2, 1)
        assert (dynamics.A.tolist(), dynamics.B.tolist(), dynamics.dt) == (A, B, 0.02)
    assert read_dynamics((A, B), 2, 1).dt is None
    with pytest.raises(InputError, match=r"a StateSpace or a pair \(A, B\), not int"):
        read_dynamics(3, 2, 1)


def test_python_controls_systems_bring_their_step():
    control = pytest.importorskip("control")
    steps = [read_dynamics(control.ss(A, B, np.eye(2), 0, dt), 2, 1).dt for dt in (0, None, 0.1)]
    assert steps == [None, None, 0.1]
    with pytest.raises(InputError, match="step in seconds, not True"):
        read_dynamics(control.ss(A, B, np.eye(2), 0, True), 2, 1)


@pytest.mark.parametrize("key", ["T_s", "h", "SamplingPeriod", "delta_t", "fs", "Ad", "A_matrix"])
def test_an_unknown_key_that_would_change_the_result_is_refused(key):
    with pytest.raises(InputError, match=f"unknown key '{key}'"):
        read_dynamics({"B": B, key: 0.02}, 2, 1)


def test_other_unknown_keys_and_a_forgotten_step_get_a_warning():
    read_dynamics({"A": A, "B": B, "Q": 1, "mass": 2}, 2, 1, warnings := [])
    assert "ignored: 'mass'." in warnings[0]
    assert "add dt" in warnings[1]
    read_dynamics({"A": [[0, 1], [1, 0]], "B": B}, 2, 1, warnings := [])
    read_dynamics({"A": A, "B": B, "dt": 0, "format_version": 1, "fit": {}}, 2, 1, warnings)
    assert not warnings


def test_a_step_beside_a_continuous_plant_gets_a_warning():
    read_dynamics({"A": [[0, 1], [9.81, 0]], "B": B, "Ts": 0.02}, 2, 1, warnings := [])
    assert "look continuous" in warnings[0]
    for discrete in (A, [[0.3, 0.1], [0, 0]]):
        read_dynamics({"A": discrete, "B": B, "Ts": 0.02}, 2, 1, warnings := [])
        assert not warnings


@pytest.mark.parametrize(
    "text",
    [
        "clear all; clc\nA = [0 1; 2000 0];\nB = [0; 1];",
        "A =\n\n   1.0e+03 *\n\n  0  0.0010\n  2.0000  0\n\nB =\n\n  0\n  1\n",
        "A: [0 1\n    2000 0]\nB: [0 1]",
    ],
    ids=["script", "display", "rows on lines"],
)
def test_matlabs_habits_are_understood(tmp_path, text):
    (tmp_path / "model").write_text(text)
    np.testing.assert_allclose(read_dynamics(tmp_path / "model", 2, 1).A, [[0, 1], [2000, 0]])


def test_a_model_may_have_any_of_the_allowed_sizes():
    assert read_dynamics({"B": [0, 1]}, [3, 2], 1).B.shape == (2, 1)
    assert read_prior({"Q": [1, 1, 1]}, [2, 3], 1)[0].shape == (3, 3)
    with pytest.raises(InputError, match="must be 3x1"):
        read_dynamics({"B": [1]}, [3, 2], 1)


def test_measured_outputs_take_the_number_of_states_from_a():
    assert read_observed({"A": A, "B": B, "C": [1, 0]}, 1, 1).C.tolist() == [[1, 0]]
    for more, message in (
        ({}, "has no C"),
        ({"C": [1, 0, 0]}, "C in the dynamics must be 1x2"),
        ({"C": [0, 1]}, r"\(A, C\) in the dynamics is not observable"),
        ({"C": [1, 0], "D": 1}, "D in the dynamics is not zero"),
    ):
        with pytest.raises(InputError, match=message):
            read_observed({"A": A, "B": B} | more, 1, 1)


NESTED = "a0: &a0 [1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 10}]\n" for k in range(10))


@pytest.mark.parametrize("text", ["B: &a [*a, *a]", NESTED + "B: *a10"], ids=["loop", "nested"])
def test_endless_aliases_are_refused(tmp_path, text):
    (tmp_path / "model.yaml").write_text(text)
    with pytest.raises(InputError, match="aliases"):
        read_dynamics(tmp_path / "model.yaml", 2, 1)
    with pytest.raises(InputError, match="aliases"):
        read_config(tmp_path / "model.yaml")


def test_a_command_that_is_also_a_state_is_refused():
    t, x = np.arange(9.0), np.random.default_rng(0).normal(size=(9, 2))

    def prepared(command, scale=1, **options):
        recording = Recording(t, x, t, scale * x[:, 1:], ("a", "b"), (command,))
        return prepare([recording], Options(**options))

    for command, scale in (("b", 1), ("B (N)", 1), ("column3", 1), ("-2*b", -2)):
        with pytest.raises(InputError, match="both a state and a command"):
            prepared(command, scale)
    with pytest.raises(InputError, match="both a reference and a command"):
        prepared("u", reference=("u", "0"))
    assert not prepared("b-2", 3).warnings
    assert "have the same values" in prepared("u").warnings[0]
