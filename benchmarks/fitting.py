"""Time and accuracy of `channel fit` on the paper's channel, with no RSSI on lost packets.

python -m benchmarks.fitting
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.size import sized
from channel_emulator.fitting.fit import fit_channel
from channel_emulator.fitting.reading import read_trace
from runtime.model.arrays import spectral_radius
from runtime.scenario.build import load
from tests.support.traces import write_log

SURVEYS, SURVEY_PACKETS = sized(100, 2), 7200  # ten minutes at 12 Hz


def short_surveys(truth, path, seeds):
    """Print how often the interval holds the true ρ(P0), and how often the tail is doubted in vain."""
    rho = spectral_radius(truth.drop_matrix)
    fits = [fit_channel(read_trace(write_log(path, truth, SURVEY_PACKETS, seed=seed))) for seed in seeds]
    low, high = np.array([fit.rho_drop_interval for fit in fits]).T
    errors = np.array([spectral_radius(fit.channel.drop_matrix) - rho for fit in fits])
    print(
        f"{len(fits)} short surveys: the interval is too low in {sum(high < rho)} and too high in {sum(low > rho)}, "
        f"median width {np.median(high - low):.3f}, RMS error {np.mean(errors**2) ** 0.5:.3f}, "
        f"{sum(bool(fit.warnings) for fit in fits)} false alarms"
    )


if __name__ == "__main__":
    truth = load("paper").problem.channel
    with tempfile.TemporaryDirectory() as folder:
        for count in sized((100_000, 1_000_000), (5000,)):
            path = write_log(Path(folder, "log.csv"), truth, count)
            start = time.perf_counter()
            found = fit_channel(read_trace(path)).channel
            print(
                f"{count} packets: {time.perf_counter() - start:.1f} s, {found.states} states, loss rate off by "
                f"{found.loss_rate - truth.loss_rate:+.4f}, "
                f"ρ(P0) by {spectral_radius(found.drop_matrix) - spectral_radius(truth.drop_matrix):+.3f}"
            )
        short_surveys(truth, Path(folder, "log.csv"), range(SURVEYS))
