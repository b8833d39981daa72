import numpy as np
import pytest
from cli_support import mfioc, simulated

from mfioc_ros.sim import storage
from mfioc_ros.sim.expert import design
from mfioc_ros.sim.options import SimOptions
from mfioc_ros.sim.plants import PLANTS
from mfioc_ros.sim.simulation import simulate


def test_a_table_holds_every_digit(tmp_path):
    simulated(tmp_path / "run.csv", "--dither", 1, "--reference-step", 1)
    written = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)
    assert (written == np.column_stack(simulate(SimOptions(dither=1, reference_step=1)))).all()


def test_every_format_gives_the_same_gain(tmp_path):
    flags = "--plant cartpole --duration 8 --dither 1 --reference-step 0.2 --logging-noise 1e-4"
    names = ["run.csv", "run.tsv", "run.bag", "run.mcap", "run.db3", "mcap", "sqlite3"]
    gains = []
    for name in names:
        chosen = [] if "." in name else ["--format", name]
        words = simulated(tmp_path / name, *flags.split(), *chosen)
        gains.append(mfioc(*words, "--json").json["K"])
    assert np.ptp(gains, axis=0).max() < 1e-9
    assert gains[0] == pytest.approx(design(PLANTS["cartpole"]).K, rel=0.01)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(names)


@pytest.mark.parametrize("plant", [name for name in PLANTS if not PLANTS[name].speeds])
@pytest.mark.parametrize("time_base", ["continuous", "discrete"])
def test_the_printed_line_recovers_the_expert(tmp_path, plant, time_base):
    result = mfioc(
        *simulated(tmp_path / "a run.csv", "--plant", plant, "--time-base", time_base), "--json"
    )
    expert = design(PLANTS[plant], PLANTS[plant].dt if time_base == "discrete" else None)
    assert (result.status, result.json["time_base"]) == (0, time_base), result.json["message"]
    assert result.json["K"] == pytest.approx(expert.K, abs=1e-6)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "name one recording"),
        (["run.xlsx"], "--format"),
        (["run.csv", "--format", "mcap"], "Change one"),
        (["run", "--format", "ros1"], "run.bag"),
        (["absent/run.mcap"], "cannot write"),
        (["run.csv", "--plant", "cartpole", "--delay", 1], "diverged"),
    ],
)
def test_a_refusal_leaves_nothing_behind(tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    assert mfioc("simulate", *words).refused(cause)
    assert not list(tmp_path.iterdir())


def test_a_bag_is_never_overwritten(tmp_path):
    (tmp_path / "run.bag").write_text("precious")
    assert mfioc("simulate", tmp_path / "run.bag").refused("exists")
    assert (tmp_path / "run.bag").read_text() == "precious"


@pytest.mark.parametrize("kind", storage.BAGS)
def test_a_bag_that_fails_midway_is_not_left(tmp_path, kind):
    log = simulate(SimOptions())
    with pytest.raises(IndexError):
        storage.write(log._replace(u=log.u[:40]), SimOptions(), tmp_path / "run", kind)
    assert not list(tmp_path.iterdir())
