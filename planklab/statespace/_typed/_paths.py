"""Simulated states and observations."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from planklab import ModelError
from planklab.inference import Future
from planklab.inference.toolkit import Floats, checkpoint
from planklab.statespace._typed import _kernels as kernels
from planklab.statespace._typed import _laws
from planklab.statespace._typed._filter import MAX_WORK, failure, step_cost, stiff_space
from planklab.statespace._typed._system import System

_LANES = 64
_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Simulation:
    """One replicate's steps. ``held`` (parameter × path) may have one column for all paths.

    The states are at ``starts`` (state × path) on each step whose gap is 0.
    """

    system: System
    future: Future
    gaps: Floats
    held: Floats
    starts: Floats

    def states(
        self, shocks: Generator, bridge: Generator
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Blocks of paths: their states (path × step × state), parameters and inputs."""
        future, machine, (n, paths) = self.future, self.system.simulator, self.starts.shape
        steps, noises = len(self.gaps), len(self.system.equations.noises)
        outputs = max(int(code[-1, 1]) + 1 for code in machine.programs[1:])
        everyone = np.broadcast_to(self.held, (len(self.held), paths))
        for part in self._blocks():
            checkpoint()
            held, lanes = everyone[:, part], part.stop - part.start
            inputs = np.ascontiguousarray(future.drivers[part.start % len(future.drivers)])
            block = np.empty((steps, n, lanes))
            block[self.gaps == 0] = self.starts[:, part]
            work = MAX_WORK * min(8 * lanes / paths, 1.0)
            allowed = 200 * steps + work / step_cost(machine, 1, lanes)
            space = (
                np.empty(n * lanes),
                np.empty(outputs * lanes),
                np.empty((kernels.WORK_ROWS, n * lanes)),
                np.empty(noises * lanes),
                stiff_space(n),
            )
            ended, step = kernels.run_paths(
                machine.programs,
                machine.registers(held).ravel(),
                machine.kinds,
                machine.first_held + len(held),
                (future.times, self.gaps, inputs),
                np.array([self.gaps[(self.gaps > 0).argmax()] / 16 or 1.0, allowed, _TOLERANCE]),
                space,
                shocks.standard_normal((steps, noises * lanes)),
                bridge,
                block.reshape(steps, -1),
            )
            if ended != kernels.DONE:
                raise failure(ended, future.describe(step))
            yield block.transpose(2, 0, 1), held if self.held.shape[1] > 1 else held[:, 0], inputs

    def _blocks(self) -> Iterator[slice]:
        """Paths that are solved together. They may differ in parameters, but not in inputs."""
        paths = self.future.paths
        batch = paths if len(self.future.drivers) == 1 else self.future.batch or 1
        for first in range(0, paths, batch):
            last = min(first + batch, paths)
            yield from (slice(i, min(i + _LANES, last)) for i in range(first, last, _LANES))

    def observations(self, shocks: Generator, bridge: Generator, errors: Generator) -> Floats:
        """Path × step × series."""
        future, series, done = self.future, self.system.equations.series, 0
        result = np.empty((future.paths, len(self.gaps), len(series)))
        for states, held, inputs in self.states(shocks, bridge):
            laws = self.system.laws(held, states, future.times, inputs)
            drawn = _laws.draw(series, laws, errors if future.observation_error else None)
            result[done : done + len(drawn)] = drawn
            done += len(drawn)
        steps = np.arange(len(self.gaps))[future.wanted]
        for step, s in np.argwhere(np.isnan(result.sum(axis=0))[steps]):
            raise ModelError(
                f"{series[s].column!r} has no value at {future.describe(steps[step])} on a "
                "simulated path. If a state must stay above zero, make its noise sigma*x*dW."
            )
        return result
