"""Make the pictures of docs/solvers.md, and print the figures that it quotes."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal
from skimage import data

import napari_deconv as nd
from napari_deconv._job.compare import try_solver

IMAGES = Path(__file__).parents[1] / "images"
CAMERA = data.camera().astype(float)
FACE = np.s_[70:262, 150:342]
KERNELS = {
    "binomial": np.outer([1, 2, 1], [1, 2, 1]),
    "mean": np.ones((3, 3)),
    "Sobel": np.outer([1, 2, 1], [1, 0, -1]),
    "Laplacian": np.array([[-1, -1, -1], [-1, 8, -1], [-1, -1, -1]]),
}


def gaussian(sigma, size):
    line = np.exp(-((np.arange(size) - size // 2) ** 2) / 2 / sigma**2)
    return np.outer(line, line) / line.sum() ** 2


def show(axis, image, title, limits=(0, 255)):
    axis.imshow(image, cmap="gray", vmin=limits[0], vmax=limits[1])
    axis.set_title(title, fontsize=10)
    axis.axis("off")


def save(figure, name):
    figure.savefig(IMAGES / name, dpi=80)
    plt.close(figure)


def noisy_crop():
    psf = gaussian(2, 17)
    blurred = signal.fftconvolve(CAMERA, psf, "same")[FACE]
    return blurred + np.random.default_rng(0).normal(0, 1.5, blurred.shape), psf, CAMERA[FACE]


def solvers():
    image, psf, truth = noisy_crop()
    results = {"input": image}
    for kind in (nd.RichardsonLucy, nd.TotalVariation, nd.Wiener, nd.GradientDescent, nd.Cauchy):
        results[kind.title] = nd.deconvolve(image.clip(0), psf, kind())
    results["inverse filter"] = nd.deconvolve(image, psf, nd.Wiener(0))
    figure, axes = plt.subplots(2, 4, figsize=(11, 6), layout="constrained")
    show(axes.flat[0], truth, "truth")
    for axis, (name, result) in zip(axes.flat[1:], results.items(), strict=True):
        show(axis, result, f"{name}: error {nd.relative_error(result, truth):.3g}")
    save(figure, "solvers.png")


def boundaries():
    image, psf, truth = noisy_crop()
    figure, axes = plt.subplots(1, 4, figsize=(11, 3.1), layout="constrained")
    for axis, boundary in zip(axes, ("open", "reflect", "zero", "periodic"), strict=True):
        result = nd.deconvolve(image, psf, nd.Wiener(0.002), boundary=boundary)
        show(axis, result, f"{boundary}: error {nd.relative_error(result, truth):.3f}")
    save(figure, "boundaries.png")


def kernels():
    figure, axes = plt.subplots(2, 4, figsize=(11, 6), layout="constrained")
    for column, (name, kernel) in zip(axes.T, KERNELS.items(), strict=True):
        blurred = nd.blur(CAMERA, kernel, boundary="periodic")
        result = nd.deconvolve(blurred, kernel, nd.Wiener(0), boundary="periodic")
        result += CAMERA.mean() - result.mean()
        show(column[0], blurred[FACE], name, np.percentile(blurred[FACE], [1, 99]))
        show(column[1], result[FACE], f"restored: error {nd.relative_error(result, CAMERA):.1%}")
    save(figure, "kernels.png")


def cauchy():
    psf = gaussian(5, 9)
    blurred = nd.blur(CAMERA.astype(np.float32), psf, boundary="periodic")
    figure, (errors, ratios) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for name, solver in {
        "Richardson-Lucy, plain": nd.RichardsonLucy(256, accelerate=False, background=0),
        "Cauchy, α = 0.01": nd.Cauchy(256),
        "Cauchy, α = 0.04": nd.Cauchy(256, alpha=0.04),
        "Richardson-Lucy, accelerated": nd.RichardsonLucy(256, background=0),
    }.items():
        plan = nd.plan(blurred, psf, solver, boundary="periodic")
        trial = try_solver(plan, np.s_[:, :], truth=CAMERA)
        errors.semilogx(trial.iterations, trial.relative_error, label=name)
        ratios.semilogx(trial.iterations, trial.ftr)
        print(f"{name}: error {trial.relative_error[-1]:.4f}, FTR {trial.ftr[-1]:.5f}")
    errors.set(xlabel="iteration", ylabel="relative error")
    ratios.set(xlabel="iteration", ylabel="FTR")
    errors.legend()
    save(figure, "cauchy.png")


def seams():
    truth = CAMERA[:384] * np.where(np.arange(512) < 256, 2, 20)
    psf, solver = gaussian(2, 17), nd.RichardsonLucy(30, background=0)
    image = np.random.default_rng(0).poisson(nd.blur(truth, psf))
    whole = nd.deconvolve(image, psf, solver)
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.1), layout="constrained")
    for axis, halo in zip(axes, (0, 10, None), strict=True):
        plan = nd.plan(image, psf, solver, tile=128, halo=halo)
        title = f"halo {plan.halo[0]}" + (" (default)" if halo is None else "")
        show(axis, (plan.run().data - whole) / (whole + whole.mean() / 10), title, (-0.02, 0.02))
    save(figure, "seams.png")


if __name__ == "__main__":
    for draw in (solvers, boundaries, kernels, cauchy, seams):
        draw()
