"""Judge a solver by how well it predicts voxels that it has not seen."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._convolution import Array, Block, Model
from .._progress import Cancel
from .._solvers import Problem, Solver

_HIDDEN_SHARE = 0.1
_SEED = 0


class Holdout:
    """A seeded random part of a crop, hidden by the mask. NaN marks voxels that are unusable.

    Voxels at the level `clipped` stay in the data, but are not scored: they have no noise.
    """

    def __init__(self, crop: Array, clipped: float = math.inf) -> None:
        usable = np.isfinite(crop)
        drawn = np.random.default_rng(_SEED).random(crop.shape, np.float32) < _HIDDEN_SHARE
        self.hidden = drawn & usable & (crop < clipped)
        self.mask = usable & ~self.hidden
        self.y = np.where(usable, crop, 0)
        self.count = int(np.count_nonzero(self.hidden))
        self._places: dict[tuple[int, int], Array] = {}
        self._squares: list[float] = []

    @contextmanager
    def model(
        self, problem: Problem, solver: Solver, threads: int, cancel: Cancel | None
    ) -> Iterator[Model]:
        y = self.y.clip(0, np.inf) if solver._needs_counts else self.y
        with problem.model(y, self.mask, solver, threads, cancel) as model:
            model.observer = self._observe
            yield model

    def _observe(self, block: Block, residual: Array) -> None:
        key = block[0].start, block[1].start
        if key not in self._places:
            self._places[key] = np.flatnonzero(self.hidden[block])
        self._squares.append(float(np.square(residual.take(self._places[key])).sum(dtype=float)))

    def error(self) -> float:
        """The mean squared error of the predictions since the last call; inf if there were none."""
        squares, self._squares = self._squares, []
        return math.fsum(squares) / self.count if squares else math.inf
