"""Short runs on held-out data that find an iteration count or a weight."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._convolution import Array, Model
from .._solvers import Solver, TotalVariation
from .._solvers.total_variation import fast_mu, fast_rho
from .holdout import Holdout

_CHECK_EVERY = 1.15  # times as many iterations
_DOUBT = 0.5  # standard errors that a gain has to clear
_STEEP = 0.5  # the prediction error falls faster than this power of the iteration count
_STEPS_PER_WEIGHT = 12
_MOST_WEIGHTS = 6


@dataclass(frozen=True)
class Finding:
    value: float
    structure: float  # in the residual there; hidden voxels mislead when it is high
    squares: float  # the mean squared miss there


def _undoing(model: Model, ridge: float) -> Callable[[Array], Array]:
    """The adjoint of a Wiener filter, on arrays of the recorded shape."""
    signal, transfer = model.new_signal(), model.new_transfer()
    response = transfer * (1 / (np.square(np.abs(transfer)) + ridge))

    def multiply(strip: slice, spectrum: Array) -> None:
        spectrum *= response[:, strip]

    def apply(values: Array) -> Array:
        signal.send(values.__getitem__, recorded=True)
        signal.filter(multiply)
        signal.receive(values.__setitem__, recorded=True)
        return values

    return apply


def best_iterations(
    model: Model,
    holdout: Holdout,
    solver: Solver,
    *,
    ridge: float,
    most: int,
    report: Callable[[float], object],
) -> Finding:
    """Stop where further iterations no longer bring the estimate closer to the truth.

    A change Δ lowers the squared error by 2⟨truth − x, Δ⟩, with x taken half way. The hidden
    voxels' misses are an honest sample of H(truth − x), so with a Wiener filter G the gain is about
    2⟨misses, GᵀΔ⟩. Without G this would be the prediction error, which goes on falling for as
    long as haze settles, after fine detail has begun to overshoot.
    """
    iteration, undo = solver._start(model, []), _undoing(model, ridge)
    iteration.step(0)
    previous: tuple[Array, Array] | None = None
    best, lead, losses, due = Finding(1, 0, math.inf), 0.0, 0, 1
    checked, fewest_squares = 1, math.inf
    for done in range(1, most + 1):
        if done < due:
            iteration.step(done)
            continue
        due = min(max(done + 1, int(done * _CHECK_EVERY)), most)
        estimate = iteration.estimate()
        iteration.step(done)
        misses = holdout.misses()
        squares = float(np.square(misses).mean())
        report(math.log(done) / math.log(most))
        if previous is not None:
            gains = undo(estimate - previous[0]).take(holdout.places) * (misses + previous[1])
            error = float(gains.std()) / math.sqrt(gains.size)
            lead += float(gains.mean()) - _DOUBT * error
            # While predictions improve fast, the misses are mostly signal and the gain is noisy.
            steep = squares < fewest_squares * (checked / done) ** _STEEP
            if lead > 0 or steep:
                best, lead, losses = Finding(done, holdout.structure(), squares), 0.0, 0
            elif (losses := losses + 1) == 2 or lead < -4 * error:
                break
        previous, checked = (estimate, misses), done
        fewest_squares = min(squares, fewest_squares)
    return best


def best_weight(
    model: Model,
    holdout: Holdout,
    solver: TotalVariation,
    *,
    guess: float,
    contrast: float,
    report: Callable[[float], object],
) -> Finding:
    """Halve the weight from above the guess, each run warm from the last, until it does worse."""

    def settings(weight: float) -> TotalVariation:
        rho = fast_rho(weight, contrast)
        return dataclasses.replace(solver, weight=weight, rho=rho, mu=fast_mu(rho))

    weights = 4 * guess / 2.0 ** np.arange(_MOST_WEIGHTS)
    admm = settings(weights[0])._start(model, [])
    errors: list[float] = []
    structures = []
    for index, weight in enumerate(weights):
        admm.configure(settings(weight))
        for step in range(_STEPS_PER_WEIGHT * (1 if index else 2)):
            admm.step(step)
        errors.append(float(np.square(holdout.misses()).mean()))
        structures.append(holdout.structure())
        report((index + 1) / _MOST_WEIGHTS)
        if index and errors[-1] > errors[-2]:
            break
    best, shift = int(np.argmin(errors)), 0.0
    if 0 < best < len(errors) - 1:
        above, here, below = errors[best - 1 : best + 2]
        shift = (above - below) / (2 * (above - 2 * here + below))
    return Finding(float(weights[best] / 2**shift), structures[best], errors[best])
