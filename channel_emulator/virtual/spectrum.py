"""What an energy scan meets at a virtual radio: three Wi-Fi networks. They do not bear on the link's losses."""

import random

_FLOOR_DBM = -96
_NETWORKS = (
    (2412, -58, 0.7),
    (2437, -49, 0.5),
    (2462, -71, 0.4),
)  # MHz, dBm, and share of scans that meet it
_HALF_WIDTH = 9  # MHz
_SKIRT = 14  # dB less for each MHz beyond that


def peak_energy(channel: int, rng: random.Random) -> int:
    """The peak during one short look at an 802.15.4 channel, in dBm."""
    megahertz = 2405 + 5 * (channel - 11)
    heard = [
        level - _SKIRT * max(0, abs(megahertz - centre) - _HALF_WIDTH)
        for centre, level, share in _NETWORKS
        if rng.random() < share
    ]
    return max([_FLOOR_DBM, *heard]) + rng.randint(-2, 2)
