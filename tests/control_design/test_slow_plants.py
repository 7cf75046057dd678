import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_discrete_are

import fadeloop
from tests.support.problems import designed, paper

TANKS = {
    "rate_hz": 500,
    "plant.A": [[-1 / 70, 0, 1 / 45, 0], [0, -1 / 85, 0, 1 / 50], [0, 0, -1 / 45, 0], [0, 0, 0, -1 / 50]],
    "plant.B": [[0.05, 0], [0, 0.04], [0, 0.07], [0.06, 0]],
    "plant.continuous": True,
    "control.Q": [1, 1, 0, 0],
}


def slow_plant(seed):
    """Time constants of minutes. By turns: stable, a chain of integrators, unstable, and in odd units."""
    draw, kind = np.random.default_rng(seed), seed % 4
    n, m = draw.integers(2, 5), draw.integers(1, 3)
    A, B = draw.standard_normal((n, n)) / 200, draw.standard_normal((n, m)) / 50
    A -= np.eye(n) * (np.linalg.eigvals(A).real.max() + (-1 if kind == 2 else 1) / 300)
    if kind == 1:
        A = np.eye(n, k=1) / 60
    units = 10 ** draw.uniform(-3, 3, n) if kind == 3 else np.ones(n)
    return {
        "rate_hz": int(draw.choice([100, 500, 1000])),
        "plant.A": A * units[:, None] / units,
        "plant.B": B * units[:, None],
        "plant.continuous": True,
        "control.Q": 10 ** draw.uniform(-2, 2, n) / units**2,
        "control.R": 10 ** draw.uniform(-2, 2, m),
    }


@pytest.mark.slow
@pytest.mark.parametrize("method", ["burst", "lmi", "exact", "bernoulli"])
@pytest.mark.parametrize("values", [TANKS, *map(slow_plant, range(8))])
def test_a_slow_plant_at_a_fast_rate_agrees_with_scipy(values, method):
    scenario = fadeloop.load_scenario(None, {**values, "channel.loss": 0, "control.method": method})
    problem, found = scenario.problem, fadeloop.design(scenario)
    A, B = problem.plant.A, problem.plant.B
    X = solve_discrete_are(A, B, problem.Q, problem.R)
    gain = -np.linalg.solve(problem.R + B.T @ X @ B, B.T @ X @ A)
    assert found.stable
    assert (np.abs(found.gains[0] - gain) <= 1e-4 * np.abs(gain).max(axis=0)).all()
    assert designed(values, channel__loss=0.05, control__method=method).stable


@pytest.mark.parametrize("loss", [0.5, 0.6, 0.99])
def test_a_burst_margin_over_one_leads_the_refusal(loss):
    with pytest.raises(fadeloop.NoDesignError, match=r"^the burst margin") as refusal:
        paper(channel__loss=loss, safety__state_limits=0)
    assert "ill-conditioned" not in str(refusal.value)


@pytest.mark.parametrize(
    ("A", "B", "expected"),
    [
        ([[1.5, 1], [0, -1.2]], [[1, 0.3], [0, 1]], 1 / 1.5**2),
        ([[1.5, 1, 0], [0, -1.2, 1], [0, 0, 0.5]], [0, 0, 1], 1 / (1.5 * 1.2) ** 2),
        ([[1, 1], [-1, 1]], [0, 1], 1 / 4),
        ([[1.001, 1], [0, 1]], [0, 1], 1 / 1.001**2),
        ([[0.9, 1], [0, 0.5]], [0, 1], 1),
    ],
)
def test_critical_loss_meets_the_closed_forms(A, B, expected):
    found = designed({"plant.A": A, "plant.B": B, "channel.loss": 0, "control.phi": 0})
    assert found.critical_loss == approx(expected, abs=1e-4)


@pytest.mark.parametrize("phi", [0.5, 1])
def test_critical_loss_with_a_held_input_meets_a_search_over_gains(phi):
    a, gains = 1.5, np.linspace(-1.5, -0.5, 2001)
    found = designed({"plant.A": a, "plant.B": 1, "channel.loss": 0, "control.phi": phi}).critical_loss
    drop = np.array([[a, phi], [0, phi]])
    delivered = np.array([np.kron(*[[[a + gain, 0], [gain, 0]]] * 2) for gain in gains])

    def least_radius(loss):
        return (
            np.abs(np.linalg.eigvals(loss * np.kron(drop, drop) + (1 - loss) * delivered)).max(axis=1).min()
        )

    assert least_radius(found - 1e-3) < 1 < least_radius(found + 1e-3)
