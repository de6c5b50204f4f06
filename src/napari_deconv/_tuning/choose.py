"""Answers to the questions that a solver asks of the data."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._convolution import Array, Shape
from .._progress import Cancel
from .._solvers import Problem, Solver, TotalVariation, solve
from .._solvers.loop import working_unit
from .background import estimate_background
from .crops import broad_sides, trial_sides
from .holdout import Holdout
from .spectrum import Spectrum
from .survey import Channel, Survey


@dataclass(frozen=True)
class Choice:
    solver: Solver
    notes: list[str]
    warnings: list[str]


def choose(
    solver: Solver,
    channel: Channel,
    problem: Problem,
    *,
    sharpness: float,
    threads: int,
    cancel: Cancel | None,
    report: Callable[[float], object],
) -> Choice:
    """Nothing is read unless a setting needs it."""
    evidence = _Evidence(channel, problem, sharpness, threads, cancel, report)
    return Choice(solver._choose(evidence), evidence.notes, evidence.warnings)


def with_schedule(
    problem: Problem, solver: Solver, channel: Channel, threads: int, cancel: Cancel | None
) -> Problem:
    """Run the solver on a sample, for the numbers that all tiles are to follow."""
    sides = broad_sides(channel, problem.kernel)
    crop, _ = Survey(channel, problem.saturation).crop(sides)
    solution = solve(
        crop, _on_crop(problem, sides, channel), solver, threads=threads, cancel=cancel
    )
    return dataclasses.replace(problem, schedule=solution.schedule)


def _on_crop(problem: Problem, sides: Shape, channel: Channel) -> Problem:
    whole = zip(problem.wraps, sides, channel.extent, strict=True)
    return dataclasses.replace(problem, wraps=tuple(w and side == size for w, side, size in whole))


def _rounded(value: float) -> float:
    """So that a setting copied from a report by hand gives the same result."""
    return float(f"{value:.4g}")


class _Evidence:
    def __init__(self, channel, problem, sharpness, threads, cancel, report):
        self.channel, self.problem, self.sharpness = channel, problem, sharpness
        self.threads, self.cancel, self.report = threads, cancel, report
        self.notes, self.warnings = [], []

    @property
    def periodic(self):
        return all(self.problem.wraps)

    @cached_property
    def survey(self):
        self.report(0)
        return Survey(self.channel, self.problem.saturation)

    @cached_property
    def broad(self):
        return self.survey.crop(broad_sides(self.channel, self.problem.kernel))[0]

    def background(self):
        return _rounded(estimate_background(self.survey))

    def contrast(self):
        return float(np.nanstd(self.broad))

    def nonnegative(self):
        return not self.problem.kernel.signed and self.survey.lowest >= 0

    def ridge(self, keep):
        self.sp = Spectrum.of(self.broad, self.problem.kernel, (False,) * 3)
        return _rounded(
            self.sp.best_ridge(self.sp.noise_floor() or 0, 1, keep) * 4**-self.sharpness
        )

    def tv_weight(self, solver):
        r = self.ridge(True)
        return _rounded(0.5 * math.sqrt(r * (self.sp.noise_floor() or 0)))

    def iterations(self, solver, accelerated):
        sides = trial_sides(self.channel, self.problem.kernel)
        holdout = Holdout(self.survey.crop(sides)[0])
        errors = []
        if not holdout.count:
            return 10
        with holdout.model(
            _on_crop(self.problem, sides, self.channel), solver, self.threads, self.cancel
        ) as model:
            iteration = solver._start(model, [])
            for index in range(150):
                iteration.step(index)
                errors.append(holdout.error())
                if index > np.argmin(errors) + 3:
                    break
        return max(round((int(np.argmin(errors)) + 1) * 0.8 * 2**self.sharpness), 1)
