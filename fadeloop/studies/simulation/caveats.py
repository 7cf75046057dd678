"""What a simulation leaves out or assumes. Nothing in a scenario is passed over without a word."""

import numpy as np

from fadeloop.studies.identification.quality import poor_fit_warnings
from fadeloop.studies.simulation.engine import Loop, reference_moves
from fadeloop.studies.simulation.measured_link import MeasuredSource
from fadeloop.studies.simulation.risk import independent_runs
from fadeloop.studies.simulation.sampling import Samples, Sampling
from plant_drivers.loading import may_be_real
from runtime.scenario.early_reading import reads_stale_state
from runtime.scenario.lateness import late_share


def caveats(loop: Loop, sampling: Sampling, samples: Samples) -> list[str]:
    """Warnings for this study."""
    scenario = loop.scenario
    settings, found = scenario.settings, poor_fit_warnings(scenario)
    if may_be_real(scenario):
        stand_in = "the scenario's linear model" if loop.traits.is_linear else "the twin"
        found.append(f'the "{settings.plant.driver}" driver is not run: these figures are of {stand_in}.')
        if scenario.rig and settings.plant.fit_quality is None:
            found.append(
                "the rig has not been measured, so it may fall far more often than this says. "
                "Run `fadeloop rig identify`."
            )
        if samples.silent_falls and loop.max_silent_ticks < scenario.max_silent_ticks:
            found.append(
                f"it is taken for a real plant, which stops after {loop.max_silent_ticks} ticks without a command. "
                "safety.max_silence sets that limit."
            )
    if reads_stale_state(scenario):
        found.append(
            "the real plant's reading is `lead` old, which is not simulated. The risk may be far higher."
        )
    if samples.silent_falls and not np.isfinite(scenario.state_limits).any():
        found.append(
            f"{samples.silent_falls} of these runs would end in a silent link (safety.max_silence). "
            "They are no falls, as the scenario has no safety.state_limits."
        )
    if loop.commanded:
        found += [samples.law_warning] if samples.law_warning else []
        found.append(
            "your law is given all the time it needs here. In a run, a command later than `lead` is a drop."
        )
    if (loop.commanded or reference_moves(scenario)) and np.isfinite(scenario.state_limits).any():
        cause = "your own law" if loop.commanded else "a moving reference"
        found.append(
            f"with {cause}, falls are only counted, and rare ones are not searched for. "
            "More --runs see rarer ones."
        )
    if settings.radio.family:
        if settings.emulator.model_dump(exclude_defaults=True):
            found.append("[emulator] has no effect beside radios. To use it, add --set radio.family=none.")
        return found
    if late := late_share(scenario):
        found.append(
            f"{late:.1%} of the commands miss `lead` through [emulator], and are simulated as drops."
        )
    troubles = settings.emulator
    if (
        troubles.ack_loss
        or troubles.reorder
        or troubles.delay + troubles.jitter > scenario.period - scenario.lead
    ):
        found.append(
            "lost and late acknowledgements are not simulated: the controller always knows θ here. "
            "`run --fast` has them."
        )
    if isinstance(loop.source, MeasuredSource):
        found += loop.source.notes
        found.append(
            f"the runs are cut from emulator.trace, whose {loop.source.packets:,} packets are worth "
            f"{independent_runs(loop, sampling):.3g} independent ones. A burst that it does not hold is not tried. "
            "The gains, the verdict and the expected cost still come from [channel]."
        )
    return found
