"""The loop tick by tick, with nothing cut off: the state is z = (x, the buffer's U), and the mode is the last θ."""

from dataclasses import replace

import numpy as np

from control_design.jump_system import JumpSystem, best_gains, under_gains
from runtime.model.arrays import Array
from runtime.model.channel import MarkovChannel
from runtime.model.loop import buffer_of
from runtime.model.problem import Problem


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
        """Gains on z, cut to x unless there is a delay. A mode in which no command can act gets the mean gain."""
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

    def over_horizon(self, ticks: int) -> tuple[Array, float]:
        """The best gains for each tick, and their expected total cost from x0: Σ_{k<T} (xᵀQx + uᵀRu) + x_TᵀQx_T."""
        problem, system = self.problem, self.system
        m, channel = problem.held_size, problem.channel
        values = np.tile(np.pad(problem.Q, (0, m)), (channel.states, 1, 1))
        from_noise = np.zeros(channel.states)
        schedule = np.empty((ticks, channel.states, problem.command_size, problem.gain_width))
        for tick in reversed(range(ticks)):
            from_noise = channel.transition @ (from_noise + np.tensordot(values, self.noise))
            action_cost = system.action_cost(values)
            schedule[tick] = self.trimmed(best_gains(action_cost, system.size))
            values = under_gains(action_cost, self.on_z(schedule[tick]))
        start = np.pad(problem.x0, (0, m))
        return schedule, float(channel.initial @ (values @ start @ start + from_noise))


def memoryless(problem: Problem, delivery: float) -> Problem:
    """The same problem on a channel of one state."""
    return replace(problem, channel=MarkovChannel(np.ones((1, 1)), np.array([delivery]), np.ones(1)))
