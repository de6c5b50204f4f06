"""Settings chosen from the data, against the best that the truth allows.

python benchmarks/automatic.py [--seed N] [--solvers richardson-lucy,wiener,total-variation]
"""

import argparse
import dataclasses
import time
import warnings

import numpy as np
import scenes

import napari_deconv as nd
from napari_deconv._convolution import volume
from napari_deconv._solvers import SOLVERS, solve


def best_iterations(case, plan):
    """The lowest error at any count, with the true background and with the chosen one."""
    errors = []

    def measure(done, estimate):
        errors.append(case.error(estimate().reshape(case.truth.shape)))
        if done > 5 and errors[-1] > 1.1 * min(errors[-done:]):
            raise nd.Cancelled

    for background in {case.offset, plan.solvers[0].background}:
        solver = nd.RichardsonLucy(300, background=background)
        try:
            solve(
                volume(case.image.copy()),
                plan._work.problems[0],
                solver,
                threads=2,
                on_estimate=measure,
            )
        except nd.Cancelled:
            continue
    return min(errors)


def best_weight(case, plan, error):
    """Walk from the chosen value, in steps of √2 each way, until the error rises."""
    chosen = plan.solvers[0]
    name, others = (
        ("weight", {"rho": None}) if chosen.name == "total-variation" else ("regularization", {})
    )
    for factor in (2**0.5, 2**-0.5):
        for step in range(1, 20):
            solver = dataclasses.replace(
                chosen, **{name: getattr(chosen, name) * factor**step}, **others
            )
            found = case.error(nd.deconvolve(case.image, case.psf, solver))
            if found > 0.9995 * error:
                break
            error = found
    return error


def timed(case, name):
    started = time.perf_counter()
    plan = nd.plan(case.image, case.psf, name)
    planned = time.perf_counter()
    result = plan.run().data
    return plan, result, (planned - started) / (time.perf_counter() - planned)


def measure(case, name):
    plan, result, cost = timed(case, name)
    error = case.error(result)
    best = (
        best_iterations(case, plan) if name == "richardson-lucy" else best_weight(case, plan, error)
    )
    return error, error / min(best, error) - 1, cost


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--solvers", default="richardson-lucy,total-variation,wiener")
    options = parser.parse_args()
    names = options.solvers.split(",")
    print("| case | input |", " | ".join(SOLVERS[name].title for name in names), "|")
    print("|---" * (2 + len(names)) + "|")
    rows = []
    for title, case in scenes.suite(options.seed):
        rows.append([measure(case, name) for name in names])
        cells = " | ".join(f"{error:.3f} (+{excess:.0%})" for error, excess, _ in rows[-1])
        print(f"| {title} | {case.error(case.image):.3f} | {cells} |", flush=True)
    _, excess, cost = np.moveaxis(rows, 2, 0)
    for title, values in (("above the best", excess), ("choosing / solving", cost)):
        cells = " | ".join(f"{np.median(v):.1%}, {v.max():.0%}" for v in values.T)
        print(f"| {title}: median, worst | | {cells} |")
    large = scenes.record(scenes.tissue, (2048, 2048), scenes.gaussian((2, 2), (15, 15)), 500)
    cells = " | ".join(f"{timed(large, name)[2]:.0%}" for name in names)
    print(f"| choosing / solving at 2048×2048 | | {cells} |")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*negative voxel")
    main()
