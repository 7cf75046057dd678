"""The verdict on a design, in plain words."""

from control_design.scaling import balance
from control_design.structure import unweighted_mode
from control_design.verdict import MARGINAL, Verdict
from fadeloop.studies.cure_text import lateness_lines, lead_at_rate, margin_cure, rate_assumption
from fadeloop.studies.identification.quality import poor_fit_warnings
from runtime.scenario.early_reading import reads_stale_state
from runtime.scenario.lateness import late_share
from runtime.scenario.scenario import Scenario


def explain(scenario: Scenario, verdict: Verdict, stable_rate: float | None) -> tuple[str, ...]:
    """The first sentence is the answer; the others give the reason and the cure."""
    passes = verdict.rho_burst is not None and verdict.rho_burst < 1
    all_late = late_share(scenario) == 1
    if verdict.stable:
        lines = [f"The loop is mean-square stable (exact radius {verdict.rho_exact:.4f})."]
    elif abs(verdict.rho_exact - 1) <= MARGINAL and verdict.burst_margin < 1:
        lines = ["The loop is not mean-square stable, but marginal: one mode neither decays nor grows."]
    else:
        lines = [f"The loop is not mean-square stable (exact radius {verdict.rho_exact:.5g})."]
        if passes and not all_late:
            lines.append(
                f"The published test passes (ρ(Λ) = {verdict.rho_burst:.4f}) only because it ignores "
                f"bursts of more than {verdict.max_burst} drops."
            )
        if not all_late:
            lines += _why_unstable(scenario, verdict, stable_rate)
    lines += lateness_lines(scenario) + _scope(scenario)
    if verdict.rho_burst is None and not all_late:
        lines.append(f"The published test is left out: its model is too large for L = {verdict.max_burst}.")
    if scenario.own_gains is None and unweighted_mode(balance(scenario.problem).problem) is not None:
        lines.append(
            "Q gives no weight to a mode that never decays, so it will drift. Give it some in control.Q."
        )
    if scenario.settings.control.horizon:
        lines.append("This judges the gains of tick 0 as if they ran for ever; the run ends at the horizon.")
    return tuple(lines)


def _scope(scenario: Scenario) -> list[str]:
    lines = poor_fit_warnings(scenario)
    if reads_stale_state(scenario):
        lines.append(
            f"A real plant is read `lead` ({scenario.lead:.3g} s) early, and cannot be predicted from an A with a "
            "zero or negative eigenvalue. So the lead is judged as a delay, and that mode as a whole tick old."
        )
        if scenario.problem.outputs:
            lines.append("That delay also misleads the Kalman filter, which this verdict leaves out.")
    if (signal := scenario.target.signal) and len(set(signal.extremes)) > 1:
        lines.append("The costs are for a reference that stands still; `fadeloop simulate` adds its moves.")
    if scenario.settings.emulator.trace and not scenario.settings.radio.family:
        lines.append(
            "This verdict is of [channel], not of emulator.trace; `fadeloop simulate` tries the trace."
        )
    return lines


def _why_unstable(scenario: Scenario, verdict: Verdict, stable_rate: float | None) -> list[str]:
    if verdict.rho_perfect >= 1 and reads_stale_state(scenario):
        return [
            f"With the lead as a delay, these gains fail even on a perfect link (radius {verdict.rho_perfect:.4g}). "
            "Give A and B in continuous time (plant.continuous), or try a shorter lead."
        ]
    if verdict.rho_perfect >= 1:
        return [
            f"These gains fail even on a perfect link (radius {verdict.rho_perfect:.4g}). "
            "Check that they are for this plant and this rate, and for u = +K x."
        ]
    if verdict.burst_margin < 1:
        lines = [f"The burst margin ({verdict.burst_margin:.4f}) is below 1, so other gains may be stable."]
        if scenario.own_gains is not None:
            lines.append("Remove control.gains to have them designed.")
        elif scenario.settings.control.method != "exact":
            lines.append('Try control.method = "exact".')
        if stable_rate:
            more = lead_at_rate(scenario, stable_rate) + rate_assumption(scenario, stable_rate)
            lines.append(f"It is stable at a rate_hz of {stable_rate:g}.{more}")
        return lines
    return [
        "During a burst nothing acts on the noise, and the plant grows faster than long bursts become rare: "
        f"the burst margin ρ(P0)·ρ(A)² is {verdict.burst_margin:.4f}, and no gain helps at 1 or above.",
        "A run can look fine until such a burst comes.",
        margin_cure(scenario, stable_rate),
    ]
