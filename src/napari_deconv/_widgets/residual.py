"""The residual as the solver sees it.

Blurring the result again would not do: the solver also estimates the light beyond the edges,
and without that every bright object near an edge would look like a misfit.
"""

import copy
import dataclasses
import functools
from typing import Any

import numpy as np

from .._convolution import Array, Block, Model
from .._job import Plan
from .._solvers import Solver
from .._solvers.base import Iteration


class _Watched(Iteration):
    """Steps as `inner` does, and gives its last residual in place of its estimate."""

    def __init__(self, inner: Iteration) -> None:
        super().__init__(inner.model, inner.schedule)
        self._inner = inner
        self._residual = np.zeros_like(inner.model.y)
        self._seen = False

    def step(self, index: int) -> float:
        self.model.observer = self._see
        misfit = self._inner.step(index)
        self.converged = self._inner.converged
        return misfit

    def estimate(self) -> Array:
        self.model.observer = self._see
        model, x = self.model, self._inner.estimate()
        if not self._seen:  # The solver never left the frequency domain, so there are no edges.
            model.send(x.__getitem__, recorded=True)
            model.blur(lambda block, blurred: self._see(block, model.y[block] - blurred))
        return self._residual if model.mask is None else self._residual * model.mask

    def _see(self, block: Block, residual: Array) -> None:
        self._residual[block], self._seen = residual, True


@functools.cache
def _watching(kind: Any) -> Any:
    def start(self: Solver, model: Model, schedule: list[float]) -> Iteration:
        return _Watched(kind._start(self, model, schedule))

    return type(kind.__name__, (kind,), {"_start": start})


def residual_plan(plan: Plan) -> Plan:
    """A plan that solves again, tile for tile, and gives the image minus the blurred estimate."""
    solvers = tuple(s and _watching(type(s))(**dataclasses.asdict(s)) for s in plan._work.solvers)
    again = copy.copy(plan)
    again._work = dataclasses.replace(plan._work, solvers=solvers)
    return again
