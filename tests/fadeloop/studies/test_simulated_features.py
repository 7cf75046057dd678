"""A reference, packets, outputs and a user's law in `simulate`."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

import fadeloop
from controller_node.designed_gains import DesignedGains
from controller_node.law import LawSample
from controller_node.users_law import UNJUDGED, LawError
from fadeloop.api.design import design
from fadeloop.studies.simulation import linear_kernel
from fadeloop.studies.simulation.engine import Noise, Simulator
from fadeloop.studies.simulation.histogram import NO_HISTOGRAM
from fadeloop.studies.sweeps import sweep
from plant_drivers.noise import noise_stream
from runtime.errors import NoDesignError
from runtime.model.plant import covariance_factor
from runtime.scenario.build import changed, load
from tests.support.bench import day_of, live_paths
from tests.support.processes import TWO_INPUTS, rows, sets, vector

PACKETS = ["control.packet_length=3"]
OUTPUTS = ["plant.C=[[1,0,0],[0,0,1]]", "plant.measurement_noise=0.05"]
SQUARE = ["reference.state=0", "reference.shape=square", "reference.amplitude=0.3", "reference.period=4"]
OFFSET = ["plant.operating_point.x=[2,1,0]", "plant.operating_point.u=[0.2,0.1]", "plant.input_range=[0,0.5]"]
EVERYTHING = [*PACKETS, *OUTPUTS, *SQUARE, *OFFSET]
LIMITED = "safety.state_limits=100"  # the laws share one compiled kernel
ARM = ["plant.start=upright", "control.packet_length=2", *SQUARE]

LAWS = """
import os
import numpy as np
from controller_node.designed_gains import DesignedGains

class Copy:
    def __init__(self, scenario, seed):
        self.gains = DesignedGains(np.array([scenario.settings.control.options["gains"]]), scenario.target)
        self.tick, self.inputs = 0, scenario.problem.plant.inputs

    def command(self, sample):
        assert sample.tick == self.tick and (sample.delivered is None) == (sample.tick == 0)
        self.tick += 1
        return np.reshape(self.gains.command(sample), (-1, self.inputs))

class Mute:
    def __init__(self, scenario, seed):
        print("a law may print")

    def command(self, sample):
        assert not sample.delivered
        return [np.nan, 0]

class Broken(Mute):
    def command(self, sample):
        return [1 / (3 - sample.tick), 0]

class Crashing(Mute):
    def command(self, sample):
        os._exit(7)

class Dithering:
    def __init__(self, scenario, seed):
        self.draw = np.random.default_rng(seed)

    def command(self, sample):
        return self.draw.normal(size=2)
"""


@pytest.fixture
def laws(tmp_path):
    (tmp_path / "laws.py").write_text(LAWS)
    return tmp_path / "laws.py"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "overrides"), [(TWO_INPUTS, EVERYTHING), (TWO_INPUTS, SQUARE + OFFSET), ("srv02", ARM)]
)
def test_the_kernel_gives_the_controller_the_samples_of_the_three_processes(fadeloop, name, overrides):
    outcome = fadeloop.json(
        "run", name, *sets(*overrides), "--fast", "--seed", 7, "--duration", 10, "--out", "run"
    )
    recorded = np.array([vector(row, "x") for row in rows(fadeloop.folder / "run")[:-1]])
    readings = [vector(row, "y") for row in rows(fadeloop.folder / "run")]
    scenario, ticks = load(name, overrides), outcome["ticks"]
    noise = np.array(list(itertools.islice(noise_stream(scenario.problem.plant, 7), ticks)))
    if outputs := scenario.problem.outputs:
        errors = np.random.default_rng([7, 1]).standard_normal((ticks, 2)) @ covariance_factor(outputs.noise)
        kicks = np.hstack([0 * noise, errors, errors @ outputs.gain.T])
        noise = np.hstack([noise, noise @ outputs.C.T, noise @ (outputs.gain @ outputs.C).T]) + np.roll(
            kicks, -1, axis=0
        )
    schedule, paths, noise = (
        design(scenario).schedule,
        live_paths(scenario, 7, ticks),
        noise[None, :, :, None],
    )
    if outputs or scenario.rig:  # the sample is not the state
        simulator, gains = Simulator(scenario, None), DesignedGains(schedule, scenario.target)
        runs = simulator.begin(day_of(scenario, 7))
        Noise(noise, kicks[0, None, :, None] if outputs else None).begin(runs)
        for k in range(ticks):
            tick, time = (
                simulator.stretch(k, paths.ticks(slice(k, k + 1)), noise[:, k : k + 1]),
                k * scenario.period,
            )
            (x,), (y,) = simulator.sense(runs, tick)
            # A pendulum's readings are its encoders' counts, from which the angle is near the sample's.
            wanted = readings[k] if outputs else (x[1] + np.pi) / (2 * np.pi) * 4096
            np.testing.assert_allclose(y if outputs else y[1], wanted, atol=1e-6 if outputs else 40)
            np.testing.assert_allclose(x, recorded[k], rtol=1e-6, atol=1e-9)
            sample = LawSample(k, time, x, scenario.target.at(time).reference, tick.theta_used.item(), None)
            simulator.act(
                runs, tick._replace(senses=False, commands=np.array([gains.command(sample)])), NO_HISTOGRAM
            )
    if not outputs:  # a run knows only the estimate's cost
        simulator = Simulator(scenario, schedule)
        simulator.advance(runs := simulator.begin(day_of(scenario, 7)), 0, paths, Noise(noise))
        assert runs.cost.item() / ticks == approx(outcome["mean_cost"], rel=1e-6)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("overrides", [PACKETS, OUTPUTS])
def test_the_mean_converges_to_the_exact_cost(overrides):
    plain = ["plant.x0=0", "channel.delivery=[0.7,0.1]"]
    scenario = load(TWO_INPUTS, plain + overrides)
    found = fadeloop.simulate(scenario, 2000, duration=100, seed=1, costs_only=True)
    assert found.mean_cost == approx(found.expected_cost, rel=0.005)
    assert found.mean_cost == approx(design(scenario).expected_cost, rel=0.01)
    assert found.mean_cost != approx(design(load(TWO_INPUTS, plain)).expected_cost, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "overrides", "size"),
    [
        (TWO_INPUTS, ["safety.state_limits=1.01"], {"runs": 30}),
        (TWO_INPUTS, EVERYTHING, {"runs": 5, "noise_traces": 9}),
        ("srv02", [*ARM, "safety.max_silent_ticks=4"], {"runs": 20}),
    ],
)
def test_a_law_that_copies_the_gains_gives_the_same_simulation(laws, name, overrides, size):
    scenario = load(name, overrides)
    gains = design(scenario).schedule[0].tolist()
    own = changed(scenario, {"control.law": f"{laws}:Copy", "control.options.gains": gains})
    designed, copied = (
        fadeloop.simulate(each, duration=8, seed=3, threads=2, **size) for each in (scenario, own)
    )
    np.testing.assert_allclose(copied.costs, designed.costs, rtol=1e-7)
    np.testing.assert_allclose(copied.bands["states"], designed.bands["states"], rtol=1e-6, atol=1e-9)
    assert (copied.falls, copied.bursts) == (designed.falls, designed.bursts)
    assert (copied.stable, copied.expected_cost, copied.verdict) == (None, None, (UNJUDGED,))
    assert copied.fall_method != "importance sampling" and not copied.burst_survival


@pytest.mark.slow
def test_a_command_that_is_not_finite_is_a_drop_and_can_silence_the_link(laws):
    limits = [LIMITED, "safety.max_silent_ticks=10"]
    scenario = load(TWO_INPUTS, [f"control.law={laws}:Mute", *limits])
    found = fadeloop.simulate(scenario, 4, duration=1, seed=1, threads=1)
    assert found.fall_causes == {"limit": 0, "silent_link": 1} and np.isfinite(found.costs).all()
    assert sum("NaN" in each and "tick 0" in each for each in found.warnings) == 1
    assert any("only counted" in each for each in found.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [("Broken", r"tick 3: ZeroDivisionError.*laws\.py, line 26"), ("Crashing", "exit code 7")],
)
def test_a_law_that_fails_is_named(laws, name, words):
    with pytest.raises(LawError, match=words):
        fadeloop.simulate(load(TWO_INPUTS, [f"control.law={laws}:{name}", LIMITED]), 4, duration=1, threads=2)


@pytest.mark.slow
def test_a_script_with_no_main_guard_runs_once_and_each_run_has_its_own_seed(laws):
    script = laws.with_name("script.py")
    overrides = [f"control.law={laws}:Dithering", "plant.noise=0", "channel.delivery=[1,1]", LIMITED]
    script.write_text(
        "import fadeloop\nfrom runtime.scenario.build import load\n"
        f"own = load({TWO_INPUTS!r}, {overrides!r})\n"
        "one, two = (fadeloop.simulate(own, 6, duration=1, seed=1, threads=n).costs.tolist() for n in (1, 2))\n"
        "print(one == two, len(set(one)))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert done.stdout == "True 6\n", done.stderr


@pytest.mark.slow
def test_a_sweep_shows_no_other_gains_figures_for_a_law(laws):
    scenario = load(TWO_INPUTS, [f"control.law={laws}:Dithering", "safety.state_limits=1.5"])
    (point,) = sweep(scenario, [0.5], risk=True, runs=4, duration=2, seed=1)
    assert (point.stable, point.rho_exact, point.expected_cost) == (None, None, None)
    assert point.fall_method == "counted"
    with pytest.raises(NoDesignError, match="unjudged"):
        sweep(scenario, [0.5])


@pytest.mark.slow
def test_a_kernel_compiled_for_one_form_agrees_with_the_shared_one(monkeypatch):
    keys = {
        "control.packet_length": 2,
        "plant.input_limit": 0.1,
        "safety.state_limits": 0.6,
        "plant.x0": [0.1, 0, 0],
    }
    scenario = fadeloop.load_scenario(
        TWO_INPUTS, keys | {"plant.C": [[1, 0, 1], [0, 1, 0]], "plant.measurement_noise": 1e-3}
    )
    shared = fadeloop.simulate(scenario, 30, noise_traces=9, duration=20, seed=1, costs_only=True)
    monkeypatch.setattr(linear_kernel, "_WORTH_COMPILING", 0)
    own = fadeloop.simulate(scenario, 30, noise_traces=9, duration=20, seed=1, costs_only=True)
    assert own.costs == approx(shared.costs, rel=1e-9) and 0 < own.falls == shared.falls < 270
