"""Which drivers are taken to move something."""

import re

import pytest

from plant_drivers.loading import inherited_claim_text, is_real, make_driver
from runtime.errors import InputError
from runtime.scenario.build import load
from tests.support.processes import TWO_INPUTS, sets

DRIVERS = """
import functools
from plant_drivers.linear import LinearDriver

class Wired(LinearDriver):
    def write(self, now, u): ...

class Bound(LinearDriver):
    write = functools.partialmethod(print)

class Connected(LinearDriver):
    def __init__(self, scenario, seed): ...

class Motor:
    def __init__(self, scenario, seed): ...
    open = read = write = close = lambda *arguments: None

class Pretend:
    simulated = True

class Mixed(Pretend, Motor): ...

class Switch(Motor):
    simulated = property(lambda self: True)

class Rewired(Switch):
    def write(self, now, u): ...

class Tuned(LinearDriver):
    drain = 0.2

class Restated(Wired):
    simulated = True

class Waiting(Motor):
    async def write(self, now, u): ...
"""


@pytest.fixture
def named(tmp_path):
    (tmp_path / "mine.py").write_text(DRIVERS)
    return lambda name: f"plant.driver={tmp_path}/mine.py:{name}"


@pytest.mark.parametrize(
    "name", ["Wired", "Bound", "Connected", "Mixed", "Rewired", "Tuned", "Restated", "Switch"]
)
def test_simulated_speaks_only_for_the_code_of_the_class_that_says_it(named, name):
    scenario, real = load(TWO_INPUTS, [named(name)]), name not in ("Tuned", "Restated", "Switch")
    assert is_real(scenario) == is_real(scenario, make_driver(scenario, 0)) == real
    assert bool(inherited_claim_text(scenario)) == real


def test_a_subclass_of_a_simulated_driver_needs_confirming_and_is_told_the_cure(cli, named):
    code, _, err = cli("run", TWO_INPUTS, *sets(named("Wired")), "--duration", 0.1)
    assert code == 2 and "Add --yes" in err and re.search(r"`simulated = True`.*Wired", err)


def test_a_write_that_would_never_run_is_refused(named):
    with pytest.raises(InputError, match="async write"):
        make_driver(load(TWO_INPUTS, [named("Waiting")]), 0)
