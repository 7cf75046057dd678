"""The rest of the second release's surface: more JSON, the air frames, and the dashboard's routes."""

import pytest

from runtime.transport.messages import Frame, Role
from tests.release import radio_surface
from tests.release.radio_surface import DOWN, RUN, UP, Bridges
from tests.release.surface import pinned


@pytest.mark.slow
@pytest.mark.parametrize("keys_of", [radio_surface.radio_keys, radio_surface.node_keys])
def test_a_command_keeps_its_json_keys(fadeloop, keys_of):
    """Those of `reproduce` are checked with its figures, as it takes long."""
    for name, keys in keys_of(fadeloop).items():
        assert set(pinned("more_keys")[name]) - set(keys) == set(), name


@pytest.mark.slow
def test_the_dashboard_keeps_its_routes_and_the_keys_of_its_events(fadeloop):
    released, now = pinned("dashboard"), radio_surface.dashboard(fadeloop)
    assert set(released.pop("keys")) - set(now.pop("keys")) == set()
    assert now == released


def test_each_bridge_speaks_with_the_releases_other_one():
    both, released = Bridges(), {name: bytes.fromhex(text) for name, text in pinned("air").items()}
    both.ping()
    both.actuator.handle(both.hello, 1.0)
    assert both.heard("controller", released["the actuator's hello"]) == [both.hello._replace(relayed=True)]
    (answer,) = both.heard("actuator", released["the controller's hello"])
    assert answer == both.hello._replace(role=Role.CONTROLLER, relayed=True)
    for message in UP:
        both.actuator.handle(message, 1.0)
        assert both.sent["actuator"][-1] == released[type(message).__name__]
    assert both.heard("actuator", released["Command"]) == [Frame(RUN, 5, 3, 2, 0.0, DOWN.u)]
    both.controller.handle(DOWN, 1.0)
    assert both.sent["controller"][-1] == released["Command"]
    assert [both.heard("controller", released[type(message).__name__]) for message in UP] == [
        [each] for each in UP
    ]
