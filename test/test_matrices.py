import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from mfioc_ros.errors import InputError
from mfioc_ros.readers.matrices import read_dynamics, read_prior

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
