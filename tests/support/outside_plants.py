"""Plants that log their own true state. They share no code with the product, and import none of it."""

import functools

import numpy as np
from scipy.linalg import expm


def flow(drift, push, intensity, seconds):
    """A, B and the noise's covariance of dx = (drift·x + push·u) dt + dw, held this long (Van Loan's method)."""
    n, m = push.shape
    held = expm(np.block([[drift, push], [np.zeros((m, n + m))]]) * seconds)
    spread = expm(np.block([[-drift, intensity], [0 * drift, drift.T]]) * seconds)
    return held[:n, :n], held[:n, n:], spread[n:, n:].T @ spread[:n, n:]


class Logging:
    """x and u are counted from `rest`. It reads C x with noise, or else x."""

    def __init__(self, rest, C=None, misreading=0.0, seed=0):
        (self.rest_x, self.rest_u), self.C, self.misreading = rest, C, misreading
        self.x, self.u, self.log = np.zeros(len(self.rest_x)), -self.rest_u, []
        self.draw, self.time = np.random.default_rng(seed), None

    def open(self):
        pass

    close = open

    def read(self, now):
        self.move(now, at_deadline=False)
        x = self.x + self.rest_x
        return x if self.C is None else self.C @ x + self.misreading**0.5 * self.draw.normal(size=len(self.C))

    def write(self, now, u):
        if self.time is not None:
            self.move(now, at_deadline=True)
            self.u = np.array(u) - self.rest_u
            self.log.append([*self.x, *self.u])


class Stepping(Logging):
    """It steps once a tick, just before it is read."""

    def __init__(self, A, B, noise, **more):
        super().__init__(**more)
        self.A, self.B, self.factor = A, B, np.linalg.cholesky(noise)

    def move(self, now, at_deadline):
        if not at_deadline:
            if self.log and len(self.log) != self.time:
                self.x = self.A @ self.x + self.B @ self.u + self.factor @ self.draw.normal(size=len(self.x))
            self.time = len(self.log)


class Flowing(Logging):
    """It moves in continuous time, under white noise.

    With `register` = (a, b), its last state only drifts between deadlines, and at each takes the step a·x + b·u.
    """

    def __init__(self, drift, push, intensity, register=None, **more):
        super().__init__(**more)
        self.flow = functools.cache(lambda seconds: self.factored(*flow(drift, push, intensity, seconds)))
        self.register, self.stored = register, 0.0

    @staticmethod
    def factored(A, B, noise):
        return A, B, np.linalg.cholesky(noise)

    def move(self, now, at_deadline):
        if self.time is not None and (seconds := round(now - self.time, 5)) > 0:
            A, B, factor = self.flow(seconds)
            self.x = A @ self.x + B @ self.u + factor @ self.draw.normal(size=len(self.x))
        if self.register and at_deadline:
            self.x[-1] += (self.register[0] - 1) * self.stored + self.register[1] @ self.u
            self.stored = self.x[-1]
        self.time = now
