"""A Kalman filter that loses samples, as a law. Run it with `python examples/intermittent_kalman.py`.

Its mean error is bounded only if more than 1 − 1/a² of the samples arrive, and then lies between two bounds.
See Sinopoli, Schenato, Franceschetti, Poolla, Jordan and Sastry, "Kalman Filtering with Intermittent Observations".
"""

import numpy as np

import fadeloop

A, W, V = 1.25, 1.0, 2.5  # x⁺ = A x + u + w and y = x + v, with these variances
CRITICAL = 1 - 1 / A**2


class Kalman:
    """It steers its prediction to zero, so x is the prediction's error, and the cost is that error's variance."""

    def __init__(self, scenario: fadeloop.Scenario, seed: int) -> None:
        self.variance = 0.0

    def command(self, sample: fadeloop.LawSample) -> float:
        gain, reading = (0.0, 0.0) if sample.y is None else (self.variance / (self.variance + V), sample.y[0])
        self.variance = A**2 * (1 - gain) * self.variance + W
        return float(-A * gain * reading)


def bounds(arrival: float) -> tuple[float, float]:
    """With perfect readings; and from the Riccati equation with its correction scaled by the arrival rate."""
    left = 1 - (1 - arrival) * A**2
    return W / left, float(np.roots([left, (1 - A**2) * V - W, -W * V]).max())


def scenario(arrival: float, law: str | None) -> fadeloop.Scenario:
    plant = {"A": A, "B": 1, "noise": W, "C": 1, "measurement_noise": V}
    settings = {"plant": plant, "channel.loss": 0, "sensor_channel.loss": 1 - arrival}
    return fadeloop.load_scenario(settings=settings | {"control.R": 1e-9, "control.law": law})


def main() -> None:
    from matplotlib import pyplot

    for step in (-0.001, 0.001):
        assert fadeloop.design(scenario(CRITICAL + step, None)).stable == (step > 0)
    arrivals = [0.2, CRITICAL, 0.5, 0.7, 0.9]
    means = [
        fadeloop.simulate(scenario(each, f"{__file__}:Kalman"), 40, seed=1).mean_cost for each in arrivals
    ]
    for arrival, mean in zip(arrivals, means, strict=True):
        print(f"{arrival:.0%} of the samples arrive: the mean squared error is {mean:.4g}")
        if (1 - arrival) * A**4 < 1:  # at lower rates, rare long gaps make a sample mean unreliable
            assert bounds(arrival)[0] < mean < 1.05 * bounds(arrival)[1]
    assert means[0] > 1000 * means[-1]

    rates = np.linspace(CRITICAL + 0.002, 1, 300)
    pyplot.fill_between(
        rates, *np.transpose([bounds(rate) for rate in rates]), alpha=0.3, label="the two bounds"
    )
    pyplot.semilogy(arrivals, means, "o", label="mean of 40 runs")
    pyplot.axvline(CRITICAL, color="grey", linestyle=":", label=f"critical rate, {CRITICAL:.2f}")
    pyplot.gca().set(xlabel="share of the samples that arrive", ylabel="mean squared error of the prediction")
    pyplot.legend()
    pyplot.savefig("intermittent_kalman.png")
    print("Drew intermittent_kalman.png")


if __name__ == "__main__":
    main()
