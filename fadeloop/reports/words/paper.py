"""Where the paper needs care."""

from fadeloop.studies.paper.analytic import BURST_LENGTHS, Differences


def difference_paragraphs(found: Differences) -> list[str]:
    """A paragraph for each known difference between the paper and our results."""
    paper, zero, on_rig = found.paper, found.at_zero, found.radii_on_a_rig
    lengths = f"{', '.join(map(str, BURST_LENGTHS[:-1]))} and {BURST_LENGTHS[-1]}"
    by_length = ", ".join(f"{cost:.6f}" for cost in found.costs_by_length)
    return [
        f"The example is not mean-square stable. Its burst margin is {paper.burst_margin:.4f}, and the exact "
        f"radius is {zero.rho_exact:.6f} at φ = 0 and {paper.rho_exact:.6f} at φ = 0.921. ρ(Λ) is below 1 "
        f"because bursts are cut off at L = {paper.max_burst}: for L = {lengths}, J∞ is {by_length}.",
        "The published cost is per delivery, and starts each burst one channel state early. On a link where "
        f"both exist (delivery 0.5, 0.7, 0.85, 0.995) it is {found.excess_cost:.0%} above the true cost per tick.",
        "The finite-horizon recursion assumes that the first packet arrives, and leaves out bursts that "
        'outlast the horizon. control.method = "exact" gives the true optimum.',
        "The printed Bernoulli gain is the one for the arrival probability squared. The right one has "
        f"ρ(Λ) = {found.right_bernoulli.rho_burst:.4f}. The Markovian baseline has no solution on this example, so the "
        "printed K^M can be judged but not derived. The printed p is within the rounding of the printed channel.",
        "A and B are not a physical SRV02. On the physical model with no loss, the printed gains have a "
        f"radius of {on_rig[0]:.2f} (φ = 0) and {on_rig[1]:.2f} (φ = 0.921), so they would drop the pendulum.",
    ]
