"""A law that sends only when x has strayed, for x⁺ = x + u + w. Run it with `python examples/event_triggered.py`.

For as many commands, it nears a third of the variance that sending at fixed times gives. See Åström and
Bernhardsson, "Comparison of Riemann and Lebesgue Sampling for First Order Stochastic Systems".
"""

import math

import fadeloop

THRESHOLDS = (1, 2, 4, 7)  # in deviations of one tick's noise
OVERSHOOT, ITS_VARIANCE = 0.5826, 0.25  # of a Gaussian random walk past a far threshold


class OnEvent:
    """One command takes x back to zero. With Φ = 0 the input is zero in every other tick."""

    def __init__(self, scenario: fadeloop.Scenario, seed: int) -> None:
        self.threshold = scenario.settings.control.options["threshold"]

    def command(self, sample: fadeloop.LawSample) -> float | None:
        return float(-sample.x[0]) if abs(sample.x[0]) > self.threshold else None


def main() -> None:
    from matplotlib import pyplot

    shares, costs = [], []
    for threshold in THRESHOLDS:
        settings = {"plant": {"A": 1, "B": 1, "noise": 1}, "channel.loss": 0, "safety.max_silence": 600}
        control = {"law": f"{__file__}:OnEvent", "options": {"threshold": threshold}, "R": 1e-9}
        found = fadeloop.simulate(
            fadeloop.load_scenario(settings=settings | {"control": control}), 40, duration=120, seed=1
        )
        shares.append(found.sent_share or 0.0)
        costs.append(found.mean_cost)
        # By Wald's identity, the mean wait for an event is the mean square of x at that event.
        closed_form = 1 / ((threshold + OVERSHOOT) ** 2 + ITS_VARIANCE)
        print(
            f"threshold {threshold}: {shares[-1]:.2%} of the ticks send, against {closed_form:.2%} in theory"
        )
        assert math.isclose(shares[-1], closed_form, rel_tol=0.1)
    periodic = [(1 / share + 1) / 2 for share in shares]
    assert 2.5 < periodic[-1] / costs[-1] < 3.3

    pyplot.plot(shares, periodic, "s--", label="at fixed times, in theory")
    pyplot.plot(shares, costs, "o-", label="on events, simulated")
    pyplot.gca().set(xlabel="share of the ticks in which a command is sent", ylabel="variance of x")
    pyplot.legend()
    pyplot.savefig("event_triggered.png")
    print("Drew event_triggered.png")


if __name__ == "__main__":
    main()
