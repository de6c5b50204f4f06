"""Choose tiles and threads that fit a memory budget and finish soonest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from .._convolution import Array, Kernel, Shape, grid_shape
from .._convolution.grid import BLOCK_VOXELS
from .._errors import InputError
from .._resources import format_bytes
from .._solvers import Solver
from .frames import Frames
from .windows import Surround

_SECONDS_PER_VOXEL = 7e-9  # for one transform on one core, with its share of the pointwise work
_SECONDS_PER_STEP = 3e-4
_THREAD_FRICTION = 0.15  # threads on one tile wait for each other; separate tiles do not
_SCRATCH_BLOCKS = 6
_CANDIDATES = 40
_SMALLEST_TILE = 16
# Larger tiles gain little, and cost more to redo, to preview and to slice lazily.
_COMFORTABLE_VOXELS = 1 << 24


@dataclass(frozen=True)
class Tiling:
    tile: Shape
    workers: int  # tiles in progress at once, in each process
    threads: int  # for each of them
    peak_memory: int
    overhead: float
    seconds: float


@dataclass(frozen=True)
class _Cuts:
    """Ways to cut one axis, an entry each."""

    tile: Array
    count: Array
    window: Array  # the longest
    grid: Array  # the longest
    all_windows: Array
    all_grids: Array


def _tile_lengths(size: int, halo: int) -> list[int]:
    most = max(size // max(_SMALLEST_TILE, halo), 1)
    counts = np.unique(np.r_[1 : min(most, 8) + 1, np.geomspace(1, most, _CANDIDATES).round()])
    lengths = {math.ceil(size / count) for count in counts}
    # Multiples of 16 divide into chunks of a size that suits a store.
    return sorted({min(-(-n // 16) * 16, size) if n > 128 else n for n in lengths}, reverse=True)


def _cuts(
    axis: int, lengths: Sequence[int], surround: Surround, pairs: Sequence[tuple[Kernel, Solver]]
) -> _Cuts:
    size = surround.extent[axis]

    def window_and_grid(start: int, length: int) -> tuple[int, int]:
        span, wraps = surround.span(axis, start, min(start + length, size))
        window = span.stop - span.start
        pad = max(kernel.padding([window] * 3)[axis] for kernel, _ in pairs)
        gap = max(solver._gap for _, solver in pairs)
        return window, grid_shape([window], [None if wraps else pad], gap)[0]

    rows = []
    for length in lengths:
        count = -(-size // length)
        places = {0: 1, count - 1: 1} | ({count // 2: count - 2} if count > 2 else {})
        sizes = np.array([window_and_grid(place * length, length) for place in places])
        rows.append((length, count, *sizes.max(axis=0), *(list(places.values()) @ sizes)))
    return _Cuts(*np.array(rows, dtype=float).T)


class _Layouts:
    """Every combination of the cuts on the three axes, an entry each, and the memory it needs."""

    def __init__(
        self,
        frames: Frames,
        surround: Surround,
        pairs: Sequence[tuple[Kernel, Solver]],
        tile: Shape | None,
        may_have_gaps: bool,
    ) -> None:
        self._frames = frames
        self.cuts = [
            _cuts(axis, [tile[axis]] if tile else _tile_lengths(size, halo), surround, pairs)
            for axis, (size, halo) in enumerate(zip(frames.extent, surround.halo, strict=True))
        ]
        self.count, self.window, self.grid, self.all_windows, self.all_grids = (
            reduce(np.multiply.outer, [getattr(cut, name) for cut in self.cuts]).ravel()
            for name in ("count", "window", "grid", "all_windows", "all_grids")
        )
        copies = 2 + max(solver._grid_copies(len(frames.spatial)) for _, solver in pairs)
        self._arrays = self.grid * (copies + 0.75 * may_have_gaps)
        self._arrays += self.window * (1 + 0.5 * may_have_gaps)

    def memory(self, workers: int, cores: int) -> Array:
        scratch = _SCRATCH_BLOCKS * np.minimum(cores // workers * BLOCK_VOXELS, self.grid)
        solving = (self._arrays + scratch) * self._frames.dtype.itemsize
        reading = self.window * self._frames.dtype.itemsize + 2 * self._frames.source.chunk_bytes
        return workers * np.maximum(solving, reading)


def least_memory(
    frames: Frames,
    surround: Surround,
    pairs: Sequence[tuple[Kernel, Solver]],
    *,
    tile: Shape | None,
    cores: int,
    may_have_gaps: bool,
) -> float:
    """The smallest budget that would do. The solvers' settings need not be chosen yet."""
    return float(_Layouts(frames, surround, pairs, tile, may_have_gaps).memory(1, cores).min())


def too_little(budget: int, needed: float, tile: Shape | None) -> InputError:
    what = f"a tile of {tile}" if tile else "even the smallest tile"
    return InputError(
        f"memory is {format_bytes(budget)}, too little for {what} with this PSF and solver: "
        f"give at least {format_bytes(needed)}, or a smaller PSF."
    )


def plan_tiles(
    frames: Frames,
    surround: Surround,
    pairs: Sequence[tuple[Kernel, Solver]],
    *,
    tile: Shape | None,
    budget: int,
    cores: int,
    may_have_gaps: bool,
) -> Tiling:
    """The quickest way through all frames. A frame that fits is never cut, unless `tile` says."""
    layouts = _Layouts(frames, surround, pairs, tile, may_have_gaps)
    cuts, count, grid = layouts.cuts, layouts.count, layouts.grid
    memory = partial(layouts.memory, cores=cores)
    frame_count = frames.per_channel * frames.channels
    steps = np.mean([solver._steps + 1 for _, solver in pairs])
    transforms = np.mean([(solver._steps + 1) * solver._transforms_per_step for _, solver in pairs])

    def seconds(workers: int) -> Array:
        threads = np.minimum(cores // workers, np.ceil(grid / BLOCK_VOXELS))
        speed = threads / (1 + _THREAD_FRICTION * (threads - 1))
        one_tile = layouts.all_grids / count * transforms * _SECONDS_PER_VOXEL / speed
        return np.ceil(count * frame_count / workers) * (one_tile + steps * _SECONDS_PER_STEP)

    least = memory(1)
    if least.min() > budget:
        raise too_little(budget, least.min(), tile and frames.own(tile))
    allowed = count == 1 if least[0] <= budget and not tile else count > 0
    bulk = 1 + 0.04 * np.log2(np.maximum(grid / _COMFORTABLE_VOXELS, 1))
    teams = [
        workers for workers in range(1, cores + 1) if cores // workers > cores // (workers + 1)
    ]
    costs = [np.where(allowed & (memory(w) <= budget), seconds(w) * bulk, np.inf) for w in teams]
    team, best = np.unravel_index(np.argmin(costs), (len(teams), len(count)))
    workers = teams[team]
    choice = np.unravel_index(best, [len(cut.tile) for cut in cuts])
    return Tiling(
        tile=tuple(int(cut.tile[i]) for cut, i in zip(cuts, choice, strict=True)),
        workers=workers,
        threads=cores // workers,
        peak_memory=int(memory(workers)[best]),
        overhead=float(layouts.all_windows[best]) / math.prod(frames.extent) - 1,
        seconds=float(seconds(workers)[best]),
    )
