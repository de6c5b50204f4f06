"""Generated widefield scenes, with the truth and the PSF that made them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, signal

from ._image import Image, Optics
from .psf import PSF, widefield

_OPTICS = Optics(modality="widefield", na=1.4, immersion_index=1.515, emission=(520,))
_VOXEL = {"Z": 0.2, "Y": 0.065, "X": 0.065}
_OFFSET, _READ_NOISE = 100, 1.5  # counts


@dataclass(frozen=True)
class Sample:
    """`truth` is what a perfect microscope would show in the frame, on the same offset."""

    image: Image
    truth: Image
    psf: PSF


def widefield_3d() -> Sample:
    """A stack of cells with filaments, vesicles and nuclear envelopes."""
    return _recorded((20, 160, 160), (19, 39, 39), photons=800)


def widefield_2d() -> Sample:
    """One plane of the same kind."""
    return _recorded((384, 384), (41, 41), photons=1000)


def _recorded(shape: tuple[int, ...], psf_shape: tuple[int, ...], photons: float) -> Sample:
    """The scene runs past the frame, so light from outside falls into it, as in a microscope."""
    rng = np.random.default_rng(7)
    axes = "ZYX"[-len(shape) :]
    sizes = {axis: _VOXEL[axis] for axis in axes}
    psf = widefield(
        na=1.4,
        wavelength=520,
        immersion_index=1.515,
        voxel_size=tuple(sizes.values()),
        shape=psf_shape,
    )
    whole = tuple(side + width - 1 for side, width in zip(shape, psf_shape, strict=True))
    scene = _cells(whole, np.array(list(sizes.values())), rng)
    blurred = signal.fftconvolve(scene, psf.data, "valid").clip(0)
    gain = photons / blurred.max()
    counts = rng.poisson(blurred * gain) + rng.normal(_OFFSET, _READ_NOISE, shape)
    frame = tuple(slice(w // 2, w // 2 + side) for side, w in zip(shape, psf_shape, strict=True))
    truth = (scene[frame] * gain + _OFFSET).astype(np.float32)
    return Sample(
        Image(np.rint(counts).astype(np.uint16), axes, sizes, _OPTICS),
        Image(truth, axes, sizes, _OPTICS),
        psf,
    )


def _cells(shape: tuple[int, ...], voxel: Any, rng: np.random.Generator) -> Any:
    """Lengths are in µm."""
    size, ndim = np.array(shape) * voxel, len(shape)
    flat = np.array([0.2, 1, 1])[-ndim:]  # Cells spread out on the coverslip.
    scene = np.zeros(shape, np.float32)

    def draw(points: Any, brightness: float) -> None:
        index = np.rint(points / voxel).astype(int)
        np.add.at(scene, tuple(index[((index >= 0) & (index < shape)).all(axis=1)].T), brightness)

    def shell(centre: Any, radii: Any, brightness: float) -> None:
        low, high = (np.clip((centre + 1.6 * radii * s) / voxel + s, 0, shape) for s in (-1, 1))
        box = tuple(slice(int(a), int(b)) for a, b in zip(low, high, strict=True))
        parts = zip(np.ogrid[box], voxel, centre, radii, strict=True)
        distance = np.sqrt(sum((((i * v - c) / r) ** 2).astype("f4") for i, v, c, r in parts))
        scene[box] += brightness * np.exp(-(((distance - 1) * radii[-1] / 0.07) ** 2))

    for place in ([0.5, 0.38, 0.36], [0.5, 0.78, 0.8], [0.5, 0.08, 0.95]):
        centre = size * place[-ndim:]
        radii = np.array([1.4, 0.115 * size[-1], 0.14 * size[-1]])[-ndim:]
        shell(centre, radii, 0.9 if ndim == 2 else 0.35)
        for _ in range(26):
            start = rng.normal(size=ndim) * flat
            start /= np.linalg.norm(start)
            heading = start + (rng.normal(0, 0.035, (int(size[-1] * 18), ndim)) * flat).cumsum(0)
            steps = 0.03 * heading / np.linalg.norm(heading, axis=1, keepdims=True)
            draw(centre + 1.1 * radii * start + steps.cumsum(0), rng.uniform(0.4, 1.1))
    for _ in range(14):
        centre = size * (0.5 + rng.uniform(-0.45, 0.45, ndim) * flat**2)
        shell(centre, np.full(ndim, rng.uniform(0.22, 0.45)), 1.2 if ndim == 2 else 0.7)
    for _ in range(70):
        draw(size * (0.5 + rng.uniform(-0.5, 0.5, (1, ndim)) * flat), rng.uniform(5, 12))
    return ndimage.gaussian_filter(scene, np.array([0.6, 0.9, 0.9])[-ndim:])
