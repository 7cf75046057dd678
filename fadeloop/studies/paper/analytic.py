"""Every analytic number of the case study beside the published one, and where the paper needs care."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from control_design.structure import perfect_link_radius
from control_design.verdict import Verdict
from fadeloop.studies.designs import DesignStudy, study_design
from fadeloop.studies.paper import published
from fadeloop.studies.sweeps import SweepPoint, sweep
from runtime.model.arrays import Array
from runtime.scenario.build import changed, load
from runtime.scenario.scenario import Scenario

BURST_LENGTHS = (20, 27, 40)  # at which J∞ is shown to depend on L
TOLERANCE = 2e-6  # the paper prints six decimals
_CHANNEL_ROUNDING = 1e-4  # how far the rounding of the printed channel can move its arrival probability
_PHI_STEPS = 1000  # the paper gives φ to three decimals
_COARSE = 10  # steps between the points of the first pass


@dataclass(frozen=True)
class PublishedCheck:
    """A published number, or a row of them, beside ours."""

    name: str
    published: float | Sequence[float]
    computed: float | Sequence[float] | None
    known_difference: bool = False

    @property
    def status(self) -> str:
        """One of "matches", "known difference" and "DIFFERS"."""
        gap = np.abs(np.array(self.computed, dtype=float) - self.published).max()
        return "matches" if gap <= TOLERANCE else "known difference" if self.known_difference else "DIFFERS"


@dataclass(frozen=True)
class Differences:
    """The figures behind the caveats on the paper. `paper` is the verdict at its own φ; the others are at φ = 0."""

    paper: Verdict
    at_zero: Verdict
    costs_by_length: list[float]
    excess_cost: float  # of the published cost over the true one, as a share, on a gentler link
    right_bernoulli: Verdict
    radii_on_a_rig: list[float]  # of the printed gains on a physical SRV02, for φ = 0 and the paper's


class AnalyticStudy:
    """The `paper` scenario under `changes`. Making one sweeps φ, with `track` showing the progress."""

    def __init__(
        self, changes: Mapping[str, object], track: Callable[[list[float]], Iterable[float]]
    ) -> None:
        self._changes = changes
        self.finite_horizon = self._design({"control.horizon": published.HORIZON, "plant.x0": published.X0})
        self.phi_sweep = self._sweep_phi(track)

    def _sweep_phi(self, track: Callable[[list[float]], Iterable[float]]) -> list[SweepPoint]:
        """A coarse grid with the printed φ, then every step around its least radius."""
        scenario = self.scenario()
        coarse = {step / _PHI_STEPS for step in range(0, _PHI_STEPS + 1, _COARSE)}
        coarse |= {*published.RADII, *published.LONG_RUN_COSTS}
        points = sweep(scenario, track(sorted(coarse)))
        middle = round(_steadiest(points).value * _PHI_STEPS)
        steps = range(max(middle - _COARSE, 0), min(middle + _COARSE, _PHI_STEPS))
        points += sweep(scenario, {step / _PHI_STEPS for step in steps} - coarse)
        return sorted(points, key=lambda point: point.value)

    def scenario(self, settings: Mapping[str, object] | None = None) -> Scenario:
        """The study's scenario, with these settings on top."""
        return changed(load("paper"), {**self._changes, **(settings or {})})

    def _design(self, settings: Mapping[str, object]) -> DesignStudy:
        return study_design(self.scenario(settings))

    def _verdict(self, settings: Mapping[str, object]) -> Verdict:
        return self._design(settings).verdict

    def _at_phi(self, phi: float) -> SweepPoint:
        return next(point for point in self.phi_sweep if point.value == phi)

    def comparisons(self) -> list[PublishedCheck]:
        """Every printed gain, radius and cost beside the recomputed one."""
        from_rest = self._verdict({"control.horizon": published.HORIZON})
        steadiest = _steadiest(self.phi_sweep)
        rows = [
            *_gains("finite horizon, tick 0", published.GAINS[0.921], self.finite_horizon),
            PublishedCheck("J_T from x0", published.COST_FROM_X0, self.finite_horizon.verdict.published_cost),
            PublishedCheck("J_T from rest", published.COST_FROM_REST, from_rest.published_cost),
        ]
        for phi, gains in published.GAINS.items():
            rows += _gains(f"φ = {phi:g}", gains, self._design({"control.phi": phi}))
        for phi, radius in published.RADII.items():
            rows.append(PublishedCheck(f"ρ(Λ), φ = {phi:g}", radius, self._at_phi(phi).rho_burst))
        for phi, cost in published.LONG_RUN_COSTS.items():
            rows.append(PublishedCheck(f"J∞, φ = {phi:g}", cost, self._at_phi(phi).published_cost))
        rows.append(PublishedCheck("φ of least ρ(Λ)", published.STEADIEST_PHI, steadiest.value))
        return rows + self._baselines()

    def _bernoulli(self, power: int) -> Array:
        loss = 1 - published.ARRIVAL_PROBABILITY**power
        found = self._design({"control.phi": 0, "control.method": "bernoulli", "channel.loss": loss})
        return np.asarray(found.gains.schedule[0, 0, 0])

    def _baselines(self) -> list[PublishedCheck]:
        arrival = 1 - self.scenario().problem.channel.loss_rate
        right, squared = (self._bernoulli(power) for power in (1, 2))
        rho_b, rho_m = (
            self._verdict({"control.phi": 0, "control.gains": gains}).rho_burst
            for gains in (published.BERNOULLI_GAIN, published.MARKOVIAN_GAINS)
        )
        return [
            PublishedCheck(
                "arrival probability p",
                published.ARRIVAL_PROBABILITY,
                arrival,
                abs(arrival - published.ARRIVAL_PROBABILITY) < _CHANNEL_ROUNDING,
            ),
            PublishedCheck("K^B for p", published.BERNOULLI_GAIN, right.tolist(), known_difference=True),
            PublishedCheck("K^B for p²", published.BERNOULLI_GAIN, squared.tolist()),
            PublishedCheck("ρ(Λ) of the printed K^B", published.BERNOULLI_RADIUS, rho_b),
            PublishedCheck("ρ(Λ) of the printed K^M", published.MARKOVIAN_RADIUS, rho_m),
        ]

    def differences(self) -> Differences:
        """The figures behind the places where the paper needs care."""
        paper, zero = self._design({}), self._design({"control.phi": 0})
        cut_off = (self._verdict({"control.phi": 0, "control.max_burst": L}) for L in BURST_LENGTHS)
        gentle = self._verdict({"control.phi": 0, "channel.delivery": [0.5, 0.7, 0.85, 0.995]})
        physical = load("srv02").problem.plant
        return Differences(
            paper.verdict,
            zero.verdict,
            costs_by_length=[each.published_cost or np.inf for each in cut_off],
            excess_cost=(gentle.published_cost or np.inf) / (gentle.expected_cost or np.nan) - 1,
            right_bernoulli=self._verdict({"control.phi": 0, "control.gains": self._bernoulli(1).tolist()}),
            radii_on_a_rig=[
                perfect_link_radius(replace(each.loop.problem, plant=physical), each.gains.schedule[0, :1])
                for each in (zero, paper)
            ],
        )


def _steadiest(points: Sequence[SweepPoint]) -> SweepPoint:
    return min(points, key=lambda point: point.rho_burst or np.inf)


def _gains(case: str, printed: list[list[float]], found: DesignStudy) -> list[PublishedCheck]:
    return [
        PublishedCheck(f"K[{state}], {case}", row, found.gains.schedule[0, state, 0].tolist())
        for state, row in enumerate(printed)
    ]
