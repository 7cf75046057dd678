"""Cost and stability against delay, for x⁺ = x + u + w. Run it with `python examples/delay_margin.py`.

A plain gain u = −k x is stable only for k < 2 sin(π/(4d + 2)): see Levin and May, "A Note on Difference-Delay
Equations". Designed gains predict, so each tick of delay only adds the noise of that tick to their cost.
"""

import math

from matplotlib import pyplot

import fadeloop

DELAYS, GAIN = range(9), 0.3
GOLDEN = (1 + math.sqrt(5)) / 2  # the least cost without a delay, for Q = R = W = 1

perfect = fadeloop.load_scenario(settings={"plant": {"A": 1, "B": 1, "noise": 1}, "channel.loss": 0})
designs = {
    "designed gains": perfect,
    "designed gains, 30% loss": fadeloop.load_scenario(perfect, {"channel.loss": 0.3}),
    f"u = −{GAIN} x": fadeloop.load_scenario(perfect, {"control.gains": -GAIN}),
}
sweeps = {name: fadeloop.sweep(scenario, DELAYS, "control.delay_ticks") for name, scenario in designs.items()}

designed, _, plain = sweeps.values()
for delay in DELAYS:
    assert math.isclose(designed[delay].expected_cost or math.inf, GOLDEN + delay, rel_tol=1e-6)
    assert plain[delay].stable == (2 * math.sin(math.pi / (4 * delay + 2)) > GAIN)
print(f"u = −{GAIN} x is stable up to a delay of {max(point.value for point in plain if point.stable)} ticks")

figure, (costs, radii) = pyplot.subplots(2, sharex=True, layout="constrained")
for name, points in sweeps.items():
    costs.semilogy(DELAYS, [point.expected_cost or math.nan for point in points], "o-", label=name)
    radii.plot(DELAYS, [point.rho_exact or 0 for point in points], "o-")
radii.axhline(1, color="grey", linestyle=":")
costs.set(ylabel="cost per tick")
radii.set(xlabel="control.delay_ticks", ylabel="radius: stable below 1")
costs.legend()
figure.savefig("delay_margin.png")
print("Drew delay_margin.png")
