"""The loop tick by tick, with nothing cut off: the state is z = (x, the buffer's U), and the mode is the last θ."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from control_design.jump_system import JumpSystem, best_gains, under_gains
from runtime.model.arrays import Array
from runtime.model.channel import MarkovChannel
from runtime.model.loop import buffer_of
from runtime.model.problem import Problem
from runtime.model.sensing.prediction import predicted_noise


def tick_maps(problem: Problem) -> tuple[Array, Array]:
    """For a delivery and for a drop: the map from (z, command) to z⁺, and the tick's cost as a form in the same."""
    plant, buffer, n = problem.plant, buffer_of(problem), problem.plant.states
    held = np.pad([buffer.on_delivery, buffer.on_drop], ((0, 0), (0, 0), (n, 0)))
    x, u = np.eye(n, held.shape[2]), held[:, : plant.inputs]
    maps = np.concatenate([plant.A @ x + plant.B @ u, held], axis=1)
    return maps, x.T @ problem.Q @ x + u.swapaxes(1, 2) @ problem.R @ u


class ExactModel:
    """The problem as a jump system with two maps: one for a delivery, and one for a drop."""

    def __init__(self, problem: Problem) -> None:
        (maps, costs), channel, m = tick_maps(problem), problem.channel, problem.command_size
        weights = np.stack([channel.delivery_matrix, channel.drop_matrix], axis=1)
        stage = np.tensordot(weights.sum(axis=2), costs, axes=1)
        # Where no delivery can follow, the command never acts. A weight on it makes the best one zero.
        self._idle = ~weights[:, 0].any(axis=1) & (not problem.delay)
        stage[self._idle, -m:, -m:] = costs[0, -m:, -m:]
        self.problem = problem
        self.system = JumpSystem(
            weights, maps, stage, problem.packet_length - 1 + 2 * problem.delay, 1 + problem.delay
        )
        self.noise = np.pad(problem.plant.noise, (0, problem.held_size))

    def on_z(self, gains: Array) -> Array:
        """Gains on x, or on all of z, as gains on z."""
        padded = np.zeros((*gains.shape[:2], self.system.size))
        padded[~self._idle, :, : gains.shape[2]] = gains[~self._idle]
        return padded

    def trimmed(self, gains: Array) -> Array:
        """Without a delay, the best command ignores the last input. Where it never acts, it gets the mean gain."""
        cut = gains[:, :, : self.problem.gain_width].copy()
        cut[self._idle] = cut[~self._idle].mean(axis=0)
        return cut

    def long_run_cost(self, values: Array) -> float:
        """The expected cost per tick, from the cost-to-go X of stable gains."""
        return float(self.problem.channel.stationary @ np.tensordot(values, self.noise))

    def second_moment(self, gains: Array) -> Array:
        """E[x xᵀ] in the long run, for gains that are stable."""
        n = self.problem.plant.states
        sources = self.problem.channel.stationary[:, None, None] * self.noise
        moments = self.system.close(self.on_z(gains)).accumulate(sources[None], forward=True)[0]
        return np.asarray(moments.sum(axis=0)[:n, :n])

    def over_horizon(
        self,
        ticks: int,
        given: Array | None = None,
        *,
        terminal: bool = True,
        held: Array | None = None,
        errors: Sequence[Array] = (),
    ) -> tuple[Array, float]:
        """The best gains for each tick, or the given ones, and their expected total cost from x0.

        The total is Σ_{k<T} (xᵀQx + uᵀRu), plus x_TᵀQx_T if `terminal`. `held` is the input before tick 0.
        With `errors`, the gains act on a prediction whose error has these covariances; the last stands for the rest.
        """
        problem, system = self.problem, self.system
        m, channel, n = problem.held_size, problem.channel, problem.plant.states
        values = np.tile(np.pad(problem.Q, (0, m)) * terminal, (channel.states, 1, 1))
        from_noise = np.zeros(channel.states)
        schedule = (
            np.empty((ticks, channel.states, problem.command_size, problem.gain_width))
            if given is None
            else given
        )
        noise = self.noise.copy()
        for tick in reversed(range(ticks)):
            if errors:
                error, later = (errors[min(each, len(errors) - 1)] for each in (tick, tick + 1))
                noise[:n, :n] = predicted_noise(problem.plant, error, later)
                from_noise += np.vdot(problem.Q, later) * (terminal or tick + 1 < ticks)
            from_noise = channel.transition @ (from_noise + values.reshape(len(values), -1) @ noise.ravel())
            action_cost = system.action_cost(values)
            if given is None:
                schedule[tick] = self.trimmed(best_gains(action_cost, system.size))
            values = under_gains(action_cost, self.on_z(schedule[min(tick, len(schedule) - 1)]))
        start = np.append(problem.x0, np.zeros(m) if held is None else buffer_of(problem).holding(held))
        return schedule, float(channel.initial @ (values @ start @ start + from_noise))


def memoryless(problem: Problem, delivery: float) -> Problem:
    """The same problem on a channel of one state."""
    return replace(problem, channel=MarkovChannel(np.ones((1, 1)), np.array([delivery]), np.ones(1)))
