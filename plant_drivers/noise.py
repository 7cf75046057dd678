"""Process noise for the simulated plants."""

from collections.abc import Iterator

from numpy.random import default_rng  # now, or NumPy would load it in the first tick

from runtime.model.plant import LinearPlant

_BLOCK = 64


def noise_stream(plant: LinearPlant, seed: int) -> Iterator[list[float]]:
    """The process noise w_0, w_1, … The seed alone fixes it; the channel draws from a stream of its own."""
    generator = default_rng(seed)
    while True:
        yield from (generator.standard_normal((_BLOCK, plant.states)) @ plant.noise_factor.T).tolist()
