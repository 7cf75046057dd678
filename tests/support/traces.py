import itertools

import numpy as np

from runtime.model.link.chain import Chain


def packets(channel, count, seed=1, spread=1.0):
    """(seq, delivered, RSSI) for a chain whose states lie 7 dB apart."""
    draw = np.random.default_rng(seed).standard_normal(count) * spread
    for seq, (outcome, error) in enumerate(
        zip(itertools.islice(Chain(channel).outcomes(seed), count), draw, strict=True)
    ):
        yield seq, outcome.delivered, round(-92 + 7 * outcome.theta + error)


def write_log(path, channel, count, **options):
    lines = (
        f"{seq},{int(ok)},{rssi if ok else ''}\n" for seq, ok, rssi in packets(channel, count, **options)
    )
    path.write_text("seq,delivered,rssi\n" + "".join(lines))
    return path


def write_delays(path, seconds):
    """A log with a row for each packet, and a column of delays for each path. NaN is a loss."""
    table = np.asarray(seconds, float).reshape(len(seconds), -1) * 1000
    names = ["delay_ms"] if table.shape[1] == 1 else [f"{name}_ms" for name in "abcd"[: table.shape[1]]]
    rows = (f"{seq}," + ",".join(f"{each:.2f}" for each in row) for seq, row in enumerate(table))
    path.write_text("\n".join([",".join(["seq", *names]), *rows]).replace("nan", "") + "\n")
    return path


def quick_delays(count, outages=(), seed=0):
    """Delays of 4 to 6 ms, with outages given as (first packet, length)."""
    seconds = np.random.default_rng(seed).uniform(0.004, 0.006, count)
    for first, length in outages:
        seconds[first : first + length] = np.nan
    return seconds


# x' = 2x + u, with a noise variance of 1 a second. It survives about 0.65 s without a command.
UNSTABLE_PLANT = """rate_hz = 10
plant = { A = 2, B = 1, continuous = true, noise = 0.1 }
control = { Q = 1, R = 0.01 }
safety = { state_limits = 4, max_silence = 30 }
"""
