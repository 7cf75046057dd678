import numpy as np

import fadeloop

GENTLE_LINK = {"channel.delivery": [0.5, 0.7, 0.85, 0.995]}


def paper(**settings):
    """The paper's design; `control__phi=0` stands for control.phi."""
    return fadeloop.design(fadeloop.load_scenario("paper", dotted(settings)))


def dotted(settings):
    return {key.replace("__", "."): value for key, value in settings.items()}


def random_settings(seed, n=3, m=2, N=3, growth=1.1):
    """A plant of radius `growth` on a channel whose burst margin is small."""
    draw = np.random.default_rng(seed)
    A = draw.standard_normal((n, n))
    return {
        "plant.A": A * growth / np.abs(np.linalg.eigvals(A)).max(),
        "plant.B": draw.standard_normal((n, m)),
        "plant.noise": draw.uniform(0.1, 1, n),
        "plant.x0": draw.standard_normal(n),
        "channel.transition": draw.dirichlet(np.ones(N), N),
        "channel.delivery": draw.uniform(0.6, 1, N),
        "control.Q": draw.uniform(0.1, 10, n),
        "control.R": draw.uniform(0.1, 10, m),
        "control.phi": draw.uniform(0, 1, m),
    }


def designed(settings, **more):
    return fadeloop.design(fadeloop.load_scenario(None, {**settings, **dotted(more)}))
