"""Whether a widefield PSF that sizes itself is large enough, and no larger.

Fibres and a solid nucleus are blurred by a very large PSF, then restored with smaller ones.

    python benchmarks/psf_size.py
"""

import time

import numpy as np
from scipy import ndimage

import napari_deconv as nd

OPTICS = {"na": 1.4, "wavelength": 520, "immersion_index": 1.515, "voxel_size": (0.25, 0.1, 0.1)}
SHAPE = np.array([40, 128, 128])


def fibres(rng):
    scene = np.zeros(SHAPE)
    for _ in range(25):
        steps = rng.normal(size=3) * [0.2, 1, 1] + np.cumsum(rng.normal(0, 0.04, (200, 3)), axis=0)
        steps *= 0.5 / np.linalg.norm(steps, axis=1, keepdims=True)
        points = (rng.random(3) * SHAPE + np.cumsum(steps, axis=0)).astype(int)
        np.add.at(scene, tuple(points[np.all((points >= 0) & (points < SHAPE), axis=1)].T), 1)
    return ndimage.gaussian_filter(scene, (0.8, 1.2, 1.2))


def nucleus(rng):
    z, y, x = np.indices(SHAPE, sparse=True)
    grain = ndimage.gaussian_filter(rng.normal(size=SHAPE), (1, 2.5, 2.5))
    inside = ((z - 20) / 11) ** 2 + ((y - 64) / 50) ** 2 + ((x - 64) / 40) ** 2 < 1
    return ndimage.gaussian_filter(np.exp(0.4 * grain / grain.std()) * inside, 1)


def recorded(truth, rng):
    blurred = nd.blur(truth, nd.psf.widefield(**OPTICS, shape=2 * SHAPE - 1), boundary="zero")
    return rng.poisson(np.maximum(blurred, 0) * 2000 / blurred.max()).astype(np.float32)


def correlations(images, truths):
    pairs = zip(images, truths, strict=True)
    return " | ".join(f"{np.corrcoef(a.ravel(), b.ravel())[0, 1]:.3f}" for a, b in pairs)


def main():
    rng = np.random.default_rng(0)
    truths = [fibres(rng), nucleus(rng)]
    images = [recorded(truth, rng) for truth in truths]
    solver = nd.RichardsonLucy(iterations=50, background=0)
    own = np.array(nd.psf.widefield(**OPTICS).shape)
    print("| PSF | fibres | nucleus | time |\n|---|---|---|---|")
    print(f"| not restored | {correlations(images, truths)} | |")
    reference = None
    for factor in (1, 0.25, 0.5, 1.5):
        psf = nd.psf.widefield(**OPTICS, shape=(own * factor).astype(int) | 1)
        start = time.perf_counter()
        results = [nd.deconvolve(image, psf, solver) for image in images]
        seconds = time.perf_counter() - start
        reference = reference or seconds
        shape = "×".join(map(str, psf.shape))
        print(f"| {shape} | {correlations(results, truths)} | {seconds / reference:.1f} |")


if __name__ == "__main__":
    main()
