"""The verdict on delays and lost samples, against reference values, closed forms and plain enumeration."""

import decimal
import itertools
import math
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import fadeloop

SCALAR = {"plant": {"A": 1.2, "B": 1, "noise": 1}, "channel.loss": 0.1}
CHAIN = {
    "transition": fadeloop.load_scenario("paper").settings.channel.transition,
    "delivery": [0.5, 0.7, 0.85, 0.995],
}
GENTLE = {"channel.delivery": CHAIN["delivery"], "control.method": "exact"}


def designed(settings, base=None):
    return fadeloop.design(fadeloop.load_scenario(base, (GENTLE if base else SCALAR) | settings))


@pytest.mark.parametrize(
    ("base", "settings", "cost"),
    [
        (None, {"sensor_channel.loss": 0.2}, 2.764817),
        (None, {"sensor_channel.loss": 0.5}, 5.733370),
        (None, {"control.delay_ticks": 1}, 4.425778),
        (None, {"control.delay_ticks": 2}, 7.894996),
        (None, {"control.delay_ticks": 3}, 13.520193),
        ("paper", {"sensor_channel": CHAIN, "control.phi": 0}, 4.093381e-6),
        ("paper", {"sensor_channel.loss": 0.1, "control.phi": 0}, 4.669631e-6),
        ("paper", {"sensor_channel": CHAIN, "control.phi": 0.5}, 4.067083e-6),
        ("paper", {"control.delay_ticks": 1, "control.phi": 0}, 7.928141e-5),
        ("paper", {"control.delay_ticks": 1, "control.phi": 0.5}, 2.786746e-5),
    ],
)
def test_reference_costs(base, settings, cost):
    assert designed(settings, base).expected_cost == approx(cost, rel=1e-6)


def test_gains_for_a_delay_act_on_all_of_z_and_are_read_back(cli, tmp_path):
    found = designed({"control.delay_ticks": 2})
    assert found.gains.ravel() == approx([-1.093505, 0, -0.820129, -0.683440], abs=1e-6)
    assert (found.method, found.rho_burst, found.published_cost) == ("exact", None, None)
    (tmp_path / "s.toml").write_text(
        "plant = {A = 1.2, B = 1, noise = 1}\nchannel.loss = 0.1\ncontrol.delay_ticks = 2"
    )
    assert "due +1" in cli("design", "s.toml", "--out", "gains.json")[1]
    saved = {"control.gains": str(tmp_path / "gains.json")}
    assert designed(saved | {"control.delay_ticks": 2}).expected_cost == approx(found.expected_cost)
    for other in (0, 1, 3):
        with pytest.raises(fadeloop.InputError, match=r"control\.delay_ticks"):
            designed(saved | {"control.delay_ticks": other})


@pytest.mark.parametrize("delay", [1, 2, 7, 20])
def test_given_gains_have_their_delay_margin(delay):
    limit, plain = 2 * math.sin(math.pi / (4 * delay + 2)), {"plant": {"A": 1, "B": 1}, "channel.loss": 0}
    below, above = (
        designed(plain | {"control.gains": -limit * share, "control.delay_ticks": delay})
        for share in (0.99, 1.01)
    )
    assert (below.stable, above.stable) == (True, False)
    assert f"control.delay_ticks = {delay - 1}." in above.verdict[1]


def test_twenty_ticks_of_delay_on_a_perfect_link_only_add_their_noise():
    A, B = np.array([[1.02, 0.1], [0, 0.97]]), np.array([[0], [0.1]])
    plant = {"plant": {"A": A, "B": B, "noise": 1}, "channel": CHAIN | {"delivery": [1] * 4}}
    best = np.eye(2)
    for _ in range(3000):
        best = np.eye(2) + A.T @ (best - best @ B @ np.linalg.solve(1 + B.T @ best @ B, B.T @ best)) @ A
    powers = [np.linalg.matrix_power(A, k) for k in range(21)]
    cost = sum(np.sum(each**2) for each in powers[:-1]) + np.trace(powers[-1].T @ best @ powers[-1])
    found = fadeloop.design(fadeloop.load_scenario(None, plant | {"control.delay_ticks": 20}))
    assert found.expected_cost == approx(cost, rel=1e-7)


def test_where_no_gain_is_stable_only_the_papers_methods_give_some():
    with pytest.raises(fadeloop.NoDesignError, match=r"up to control\.delay_ticks = 1"):
        designed({"control.delay_ticks": 2, "control.phi": 0}, "paper")
    found = designed({"control.delay_ticks": 2, "control.phi": 0, "control.method": "burst"}, "paper")
    assert (found.stable, found.expected_cost) == (False, None) and found.rho_perfect < 1
    assert "No stable gains" in found.verdict[1]


@pytest.mark.parametrize(
    ("commands", "samples", "words"),
    [
        (0.1, 0.8, "samples' link is the cause"),
        (0.8, 0.1, "that of the commands is"),
        (0.8, 0.8, "Both links"),
    ],
)
def test_the_verdict_names_the_link_at_fault(commands, samples, words):
    found = designed({"channel.loss": commands, "sensor_channel.loss": samples, "control.gains": -1.2})
    assert (found.stable, found.expected_cost, found.rho_exact) == (False, None, approx(0.8 * 1.44))
    assert words in found.verdict[1]


@pytest.mark.slow
@pytest.mark.parametrize("trouble", [{"emulator.ack_loss": 0.1}, {"emulator.jitter": 0.07}])
def test_without_sure_acknowledgements_only_a_simulation_can_tell(trouble):
    scenario = fadeloop.load_scenario(None, SCALAR | {"sensor_channel.loss": 0.2, "plant.A": 0.9} | trouble)
    found, simulated = fadeloop.design(scenario), fadeloop.simulate(scenario, 20, duration=5, seed=1)
    assert (found.stable, found.rho_exact, found.expected_cost, simulated.expected_cost) == (None,) * 4
    assert "cannot judge" in found.verdict[0] and 1 < simulated.mean_cost < 10


@pytest.mark.parametrize(
    ("other", "cure"),
    [({"radio.family": "xbee"}, "radio.samples = true"), ({"channel.round_trip": True}, "Remove one")],
)
def test_samples_go_one_way_only(other, cure):
    with pytest.raises(fadeloop.InputError, match=cure):
        designed({"sensor_channel.loss": 0.1} | other)


def test_the_cost_over_a_horizon_is_that_of_every_path():
    ticks, phi, to_bad, to_good = 5, 0.5, 0.3, 0.4
    sensor = {"gilbert_elliott": {"to_bad": to_bad, "to_good": to_good}, "initial": [1, 0]}
    control = {"delay_ticks": 1, "phi": phi, "horizon": ticks}
    found = designed({"sensor_channel": sensor, "control": control, "channel.loss": 0.3, "plant.x0": 2})
    total, basis = 0.0, np.eye(ticks + 1)  # every signal is a sum of 1 and of each tick's noise
    for sampled, delivered in itertools.product(itertools.product((0, 1), repeat=ticks), repeat=2):
        chance = math.prod(0.7 if each else 0.3 for each in delivered)
        for before, now in itertools.pairwise((0, *sampled)):
            chance *= [[1 - to_good, to_good], [to_bad, 1 - to_bad]][before][now]
        x = predicted = 2 * basis[0]
        u = queued = 0 * x
        for k in range(ticks):
            predicted = x if sampled[k] else predicted
            command = found.schedule[k, 0, 0] @ [predicted, u, queued]
            u, queued = queued if delivered[k] else phi * u, command
            total += chance * (x @ x + u @ u)
            x, predicted = 1.2 * x + u + basis[k + 1], 1.2 * predicted + u
        total += chance * (x @ x)
    assert found.expected_cost == approx(total, rel=1e-9)


def test_advice_promises_no_more_than_is_known():
    both = designed({"channel.loss": 0.8, "sensor_channel.loss": 0.8, "control.gains": -1.2})
    assert re.search(r"would cure.*commands", both.verdict[-1])
    unsure = fadeloop.load_scenario(None, SCALAR | {"sensor_channel.loss": 0.2, "emulator.ack_loss": 0.2})
    with pytest.raises(fadeloop.NoDesignError, match="cannot judge"):
        fadeloop.best_phi(unsure)


def test_the_papers_figures_are_left_out_where_samples_are_lost():
    lossy, perfect = (designed({"sensor_channel.loss": loss}) for loss in (0.9, 0))
    assert (lossy.rho_burst, lossy.published_cost) == (None, None) and "too long" not in str(lossy.verdict)
    assert perfect.published_cost == designed({}).published_cost


@pytest.mark.parametrize(
    ("delay", "transition", "delivery"), [(1, [[0.8, 0.2], [0.4, 0.6]], [0.98, 0.6]), (3, [[1]], [0.9])]
)
def test_a_round_trip_with_a_delay_is_judged_as_by_listing_every_fate_ahead(delay, transition, delivery):
    link = {"channel": {"transition": transition, "delivery": delivery, "round_trip": True}}
    control = {"control": {"delay_ticks": delay, "phi": 0.5, "Q": 1, "R": 2}}
    found = fadeloop.design(fadeloop.load_scenario(None, {"plant": SCALAR["plant"]} | link | control))
    states, z = range(len(delivery)), np.eye(delay + 2)  # x, the last u, and those in flight
    outcomes = list(itertools.product(states, (False, True)))  # θ, and whether the sample arrives
    modes = list(itertools.product(states, *[outcomes] * (delay + 1)))
    chain, moments = np.zeros((len(modes),) * 2), np.zeros((len(modes), z.size) * 2)
    weights = np.zeros((len(modes), z.size))
    for source, (known, (theta, was_made), *ahead) in enumerate(modes):
        command = found.gains[known, 0] if ahead[-1][1] else 0.5 * z[-1]
        for u, share in ((z[2], was_made * delivery[theta]), (0.5 * z[1], 1 - was_made * delivery[theta])):
            step = np.array([1.2 * z[0] + u, u, *z[3:], command])
            weights[source] += share * (np.outer(z[0], z[0]) + 2 * np.outer(u, u)).ravel()
            for far, sampled in outcomes:
                chance = share * transition[ahead[-1][0]][far] * abs(delivery[far] - (not sampled))
                target = modes.index((theta, *ahead, (far, sampled)))
                chain[source, target] += chance
                moments[target, :, source] += chance * np.kron(step, step)
    moments = moments.reshape(weights.size, -1)
    noise = np.kron(np.linalg.matrix_power(chain, 200)[0], np.outer(z[0], z[0]).ravel())
    assert found.is_exact and found.rho_exact == approx(max(abs(np.linalg.eigvals(moments))))
    cost = weights.ravel() @ np.linalg.solve(np.eye(weights.size) - moments, noise)
    assert found.expected_cost == approx(cost)


def test_gains_that_are_stable_though_designed_for_fewer_losses_say_so():
    link = {"channel.loss": 0.2, "channel.round_trip": True}
    found = designed({"plant": {"A": 1.3, "B": 1}, "control.delay_ticks": 2} | link)
    assert found.stable and "50%" in found.verdict[1] and re.search(r"not .*best", found.verdict[2])


def test_approximate_figures_say_so_in_a_verdict_and_in_a_sweep(cli):
    keys = [
        "plant.A=1.02",
        "plant.B=1",
        "channel.loss=0.1",
        "channel.round_trip=true",
        "control.delay_ticks=8",
    ]
    Path("loop.toml").write_text("\n".join(keys))
    assert "approximate" in cli("design", "loop.toml")[1].partition(".")[0]
    for delays, is_approximate in (("1,8", True), ("0,1", False)):
        notes = cli("sweep", "loop.toml", "--key", "control.delay_ticks", "--values", delays)[2]
        assert ("approximate" in notes) == is_approximate


def test_a_delay_is_judged_with_the_horizon_that_it_has():
    scenario = fadeloop.load_scenario(None, SCALAR | {"control": {"delay_ticks": 5, "horizon": 6, "R": 10}})
    longest = max(
        point.value for point in fadeloop.sweep(scenario, range(5), "control.delay_ticks") if point.stable
    )
    assert f"delay_ticks = {longest}" in " ".join(fadeloop.design(scenario).verdict)
    with pytest.raises(fadeloop.InputError, match="first command"):
        fadeloop.load_scenario(scenario, {"control.horizon": 5})


@pytest.mark.slow_after(3)
@pytest.mark.parametrize(
    ("base", "settings"),
    [("srv02", {}), (None, {}), (None, {"plant.A": 0.5, "control.packet_length": 3}), (None, {"plant.A": 0})],
)
@pytest.mark.parametrize("delay", [6, 15, 20])
def test_without_loss_the_radius_is_that_of_no_delay(base, settings, delay):
    def radius(ticks):
        changes = settings | {"channel.loss": 0, "control.delay_ticks": ticks}
        return fadeloop.design(fadeloop.load_scenario(base, changes if base else SCALAR | changes)).rho_exact

    assert radius(delay) == approx(radius(0), rel=2e-3, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0, 2**-46, 1e-3])
def test_the_radius_at_a_long_delay_is_the_growth_of_the_moments_in_sixty_digits(loss):
    found, size = designed({"channel.loss": loss, "control.delay_ticks": 20}), 22
    with decimal.localcontext(prec=60):
        gain, grows, lost = (
            [*map(Decimal, found.gains.ravel().tolist())],
            Decimal.from_float(1.2),
            Decimal(loss),
        )

        def stepped(z, arrives):
            """z = (x, last u, the commands in flight), with one in each column."""
            u = z[2] * arrives
            return np.array([grows * z[0] + u, u, *z[3:], gain @ z])

        moment, sizes = np.eye(size, dtype=int).astype(object), []
        for _ in range(1000):
            moment = sum(
                share * stepped(stepped(moment, each).T, each) for each, share in ((1, 1 - lost), (0, lost))
            )
            sizes.append(moment[0, 0])
        assert found.rho_exact == approx(math.exp((sizes[-1] / sizes[-601]).ln() / 600), rel=2e-3)
