"""How often the twins swing up, stay up, and balance after identification: the real cores, on a fake clock.

python -m benchmarks.rig [SEEDS]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import random
import sys
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

from benchmarks.size import sized
from fadeloop.api.planning import make_plan
from fadeloop.studies.identification.commissioning import identify, with_fit
from runtime.errors import FadeloopError
from runtime.host.requests import RunRequests
from runtime.scenario.build import changed, load
from runtime.scenario.plan import RunOptions
from runtime.scenario.scenario import Scenario
from runtime.scenario.settings import RigParameters
from tests.support.bench import RUN, Bench


def minute(scenario: Scenario, seed: int) -> tuple[float | None, str | None]:
    """Seconds to the hand-over (None if there was none, or the arm touched a stop), and the fault."""
    bench = Bench(make_plan(scenario, RunOptions(seed, 60, run_id=RUN)))
    widest, read, handed_over = [0.0], bench.driver.read, []

    def watching(now: float) -> Sequence[float]:
        widest[0] = max(widest[0], abs(bench.driver.state[0]))
        return read(now)

    bench.driver.read = watching
    bench.at_tick[0] = lambda: (
        widest[0] < scenario.settings.plant.arm_stop and handed_over.append(bench.clock.now())
    )
    bench.run()
    return handed_over[0] if handed_over and bench.ticks else None, bench.gate.fault


def nominal(name: str, seed: int) -> tuple[float | None, str | None]:
    return minute(load(name), seed)


def far_off(name: str, seed: int) -> tuple[str | None, str | None]:
    """The faults of a twin with every parameter up to 30% off: with the nominal model, and once identified."""
    scenario, draw = load(name), random.Random(seed).uniform
    # Teeth are counted, not estimated, so the gear ratio is known.
    names = [each for each in RigParameters.model_fields if each != "gear_ratio"]
    truth = {each: getattr(scenario.rig, each) * draw(0.7, 1.3) for each in names}
    scenario = changed(scenario, {"plant.true": {**truth, "friction_volts": 0.1 * draw(0.7, 1.3)}})
    try:
        measured = minute(with_fit(scenario, identify(scenario, RunRequests(), print, seed)), seed)[1]
    except FadeloopError as error:
        measured = str(error)
    return minute(scenario, seed)[1], measured


def causes(faults: Sequence[str | None]) -> dict[str, int]:
    return dict(Counter(fault[:45] for fault in faults if fault))


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else sized(300, 1)
    with ProcessPoolExecutor() as pool:
        for name in ("srv02", "qube"):
            times, faults = zip(*pool.map(nominal, [name] * seeds, range(seeds)), strict=True)
            quick = [time for time in times if time is not None and time < 15]
            print(f"{name}: {len(quick)}/{seeds} swung up within 15 s (slowest {max(quick):.1f} s)")
            print(f"{name}: {faults.count(None)}/{seeds} stayed up for a minute", causes(faults))
            count = max(sized(10, 1), seeds // 10)
            before, after = zip(*pool.map(far_off, [name] * count, range(count)), strict=True)
            print(
                f"{name}, 30% off: {before.count(None)}/{count} as is, {after.count(None)} identified",
                causes(after),
            )
