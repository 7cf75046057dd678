import numpy as np
import pytest

from runtime.scenario.build import from_values, load
from runtime.scenario.layers import BUILT_INS
from tests.support.processes import TWO_INPUTS


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("control.phy = 0", "control.phy is not a known key. Did you mean phi?"),
        ("phi = 0", "Did you mean control.phi?"),
        ("control.phi = 1.5", "control.phi holds 1.5; each value must be between 0 and 1"),
        ("control.phi = [0.1, 0.2]", "control.phi has 2 entries; it needs 1, one per input"),
        ("control.Q = [1, 1, -1, 1]", "control.Q is not positive semi-definite"),
        ("control.Q = [1, 1]", "a diagonal of 4"),
        ("control.R = 0", "control.R is not positive definite"),
        ("control.gains = [[1, 2]]", "control.gains is 1×2; give 4×1×4"),
        ("control.method = 'best'", "control.method is 'best'; it must be 'burst'"),
        ("plant.A = [[1, 2], [3]]", "plant.A has rows of different lengths"),
        ("plant.A = [[1, 2, 3], [3, 4, 5]]", "plant.A is 2×3; it must be square"),
        ("plant.B = [[1], [nan], [0], [0]]", "plant.B holds nan"),
        ("plant.B = [[1], [true], [0], [0]]", "not a number"),
        ("plant.B = [[1], [2]]", "it needs 4 rows"),
        ("plant.driver = 'twim'", "Did you mean twin?"),
        ("plant = 3", "it must be a table"),
        ("rate_hz = 0", "rate_hz is 0; it must be greater"),
        ("rate_hz = nan", "rate_hz is nan"),
        ("lead = 0.5", "lead is 0.5 s; it must be 1% to 99% of the period"),
        ("channel.transition = [[0.5, 0.5], [0.2, 0.7]]", "channel.transition, row 2 sums to 0.9"),
        ("channel.transition = [[1, 0], [0.3, 0.7]]", "state 0 never reaches state 1"),
        ("channel.transition = [[0, 1], [1, 0]]", "cycles with a fixed period"),
        ("channel.delivery = [0, 0, 0, 0]", "at least one state must deliver"),
        ("network.actuator = 'localhost'", "tcp://HOST:PORT"),
        ("format = 2", "Upgrade fadeloop"),
        ("rate_hz = = 1", "line 2"),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_cure(cli, tmp_path, line, words):
    (tmp_path / "lab.toml").write_text(f'base = "paper"\n{line}\n')
    code, out, err = cli("run", "lab.toml")
    assert (code, out) == (2, "")
    assert err.startswith("error: lab.toml: ") and words in err and err.count("\n") == 1


def test_bases_chain_relative_to_their_file_and_set_wins(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/a.toml").write_text(
        'base = "paper"\nrate_hz = 24\ncontrol.phi = 0.1\ncontrol.max_burst = 4'
    )
    (tmp_path / "sub/b.toml").write_text('base = "a.toml"\ncontrol.phi = 0.2')
    scenario = load(tmp_path / "sub/b.toml", ["control.R=3", "control.max_burst=none", "name=a word"])
    problem = scenario.problem
    assert (scenario.name, scenario.period) == ("a word", 1 / 24)
    assert (problem.phi[0], problem.R[0, 0], problem.max_burst) == (0.2, 3, 27)


def test_a_base_that_loops_or_is_missing_is_named(cli, tmp_path):
    (tmp_path / "a.toml").write_text('base = "a.toml"')
    assert "itself" in cli("run", "a.toml")[2]
    assert "Did you mean paper?" in cli("run", "papr")[2]


@pytest.mark.parametrize("name", BUILT_INS)
def test_init_prints_a_scenario_that_loads_the_same(cli, tmp_path, name):
    code, out, _ = cli("init", name, "--set", "control.phi=0.25")
    (tmp_path / f"{name}.toml").write_text(out, encoding="utf-8")
    assert code == 0 and "#" in out
    assert load(tmp_path / f"{name}.toml").document() == load(name, ["control.phi=0.25"]).document()


def test_rounded_rows_are_rescaled_with_a_note():
    scenario = load(TWO_INPUTS, ["channel.transition=[[0.8, 0.201], [0.4, 0.6]]"])
    np.testing.assert_allclose(scenario.problem.channel.transition.sum(axis=1), 1, rtol=1e-15)
    assert "row 1 sums to 1.001" in scenario.notes[0]


def test_the_resolved_scenario_stands_alone():
    scenario = load("srv02", ["plant.model.pendulum_mass=0.15"])
    assert np.array_equal(from_values(scenario.document()).problem.plant.A, scenario.problem.plant.A)
