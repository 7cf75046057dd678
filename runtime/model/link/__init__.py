"""The link: for each tick, what arrives and what θ is. The interface, with its variants beside it."""
