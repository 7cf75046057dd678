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
