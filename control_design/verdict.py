"""What any gains are worth: by the paper's test, and in truth."""

import math
from dataclasses import dataclass, field

import numpy as np

from control_design import published_cost
from control_design.burst_model import burst_model
from control_design.closed_loop import Closed, smallest, with_beliefs
from control_design.exact_model import ExactModel
from control_design.riccati import cost_to_go
from control_design.scaling import balance
from control_design.structure import burst_margin, perfect_link_radius, unweighted_mode
from control_design.synthesis import check_size
from runtime.errors import NoDesignError
from runtime.model.arrays import Array
from runtime.model.loop import Loop

MARGINAL = 1e-5  # a radius this close to 1 belongs to a mode that neither decays nor grows
_ROUNDING = 1e-9  # a radius must be below 1 by more than this


@dataclass(frozen=True, eq=False)
class Verdict:
    """Radii are of the first tick's gains. Costs are per step, or totals over a horizon; None if unbounded."""

    max_burst: int
    burst_margin: float
    rho_burst: float | None  # ρ(Λ); None if the burst model is too large to build
    rho_exact: float
    rho_perfect: float  # ρ(A + BK) with no loss at all
    stable: bool
    published_cost: float | None
    expected_cost: float | None
    second_moment: Array | None  # E[x xᵀ] in the long run
    published_second_moment: Array | None  # the same in the burst model, at deliveries
    # Set where θ may be unknown to the controller, and the filters that guess it are too large to judge.
    theta_taken_as_known: bool = field(default=False, kw_only=True)


def judge(
    loop: Loop, schedule: Array, horizon: int | None = None, *, moments: bool = True, beliefs: bool = True
) -> Verdict:
    """The stability and cost of a schedule [tick][channel state][step × input][x].

    `moments=False` saves time by leaving out the second moments, and `beliefs=False` by taking θ as known.
    """
    plain, n = smallest(loop, schedule), loop.problem.plant.states
    check_size(plain.problem, None)
    believed, balanced = with_beliefs(plain, loop) if beliefs else None, balance(plain.problem)
    # Rounding must not decide a marginal loop. The best gains only creep up on a mode that costs nothing.
    limit = 1 - (_ROUNDING if unweighted_mode(balanced.problem) is None else MARGINAL)
    with np.errstate(all="ignore"):
        as_published = smallest(loop, schedule, as_published=True)
        rho_burst, published, published_moment = _in_burst_model(as_published, horizon, moments, limit)
        rho_exact, expected, moment = _in_exact_model(believed or plain, horizon, moments, limit)
        rho_perfect = perfect_link_radius(balanced.problem.plant, balanced.gains_in(plain.schedule[0]))
    return Verdict(
        max_burst=loop.problem.max_burst,
        burst_margin=burst_margin(loop.problem.plant, loop.problem.channel),
        rho_burst=rho_burst,
        rho_exact=rho_exact,
        rho_perfect=rho_perfect,
        stable=rho_exact < limit,
        published_cost=_finite(published),
        expected_cost=_finite(expected + loop.unseen_cost * (1 + (horizon or 0))),
        second_moment=None if moment is None else moment[:n, :n] + plain.error,
        published_second_moment=None if published_moment is None else published_moment[:n, :n],
        theta_taken_as_known=believed is None,
    )


def mean_cost_over(loop: Loop, schedule: Array, ticks: int) -> float | None:
    """The expected cost per tick of a run of this length from x0, stable or not. None if it cannot be told."""
    if (closed := with_beliefs(smallest(loop, schedule), loop)) is None:
        return None
    scaled, schedule = balance(closed.problem), closed.schedule
    # A live controller has had no acknowledgement at tick 0, and takes the likeliest state.
    first = schedule[:1, [loop.model.initial.argmax()] * schedule.shape[1]]
    live = scaled.gains_in(np.concatenate([first, schedule[1:] if len(schedule) > 1 else schedule]))
    held = loop.held / scaled.inputs[: len(loop.held)]
    with np.errstate(all="ignore"):
        total = ExactModel(scaled.problem).over_horizon(ticks, live, terminal=False, held=held)[1]
    return _finite(total / ticks + loop.unseen_cost)


def _finite(cost: float) -> float | None:
    return cost if math.isfinite(cost) else None


def _in_burst_model(
    closed: Closed, horizon: int | None, moments: bool, limit: float
) -> tuple[float | None, float, Array | None]:
    scaled = balance(closed.problem)
    try:
        model, schedule = burst_model(scaled.problem), scaled.gains_in(closed.schedule)
    except NoDesignError:
        return None, math.inf, None
    system, gains = model.system(), schedule[0]
    radius = system.close(gains).radius()
    if horizon:
        return radius, published_cost.over_horizon(model, horizon, schedule)[1], None
    values = cost_to_go(system, gains) if radius < limit else None
    if values is None:
        return radius, math.inf, None
    moment = published_cost.second_moment(model, gains) if moments else None
    return radius, published_cost.long_run_cost(model, values), scaled.moment_out(moment)


def _in_exact_model(
    closed: Closed, horizon: int | None, moments: bool, limit: float
) -> tuple[float, float, Array | None]:
    scaled = balance(closed.problem)
    model, schedule = ExactModel(scaled.problem), scaled.gains_in(closed.schedule)
    gains = model.on_z(schedule[0])
    radius = model.system.close(gains).radius()
    if horizon:
        return radius, model.over_horizon(horizon, schedule)[1], None
    values = cost_to_go(model.system, gains) if radius < limit else None
    if values is None:
        return radius, math.inf, None
    moment = model.second_moment(schedule[0]) if moments else None
    return radius, model.long_run_cost(values), scaled.moment_out(moment)
