"""Measurements of one bright spot: its background, centre, width and reach."""

import numpy as np
from scipy import ndimage

from ._value import Array

MAD_TO_SIGMA = 1.4826


def level_and_noise(values: Array) -> tuple[float, float]:
    """The mean and standard deviation of the bulk of ``values``, without the outliers."""
    # Not the median alone: on whole counts it is off by up to half a count in every voxel.
    median = np.median(values)
    deviation = np.abs(values - median)
    spread = MAD_TO_SIGMA * np.median(deviation) or 1.5 * np.mean(deviation)
    bulk = values[deviation <= 4.5 * spread]
    return float(bulk.mean()), float(bulk.std())


def voxel_noise(data: Array) -> float:
    """The part of the background's spread that differs from one voxel to the next."""
    axis = max(range(data.ndim), key=lambda axis: (data.shape[axis] >= 7, axis))
    if data.shape[axis] < 3:
        return 0.0
    steps = np.diff(data, n=2, axis=axis).ravel()
    return level_and_noise(steps[:: 1 + steps.size // 200_000])[1] / np.sqrt(6)


def rim(shape: tuple[int, ...]) -> Array:
    """A mask of the outer tenth in Y and X, where a PSF has the least light."""
    mask = np.zeros(shape, bool)
    for axis in range(len(shape))[-2:]:
        if shape[axis] > 2:
            width = max(shape[axis] // 10, 1)
            faces = np.moveaxis(mask, axis, 0)
            faces[:width] = faces[-width:] = True
    return mask if mask.any() else ~mask


def brightest(data: Array) -> tuple[int, ...]:
    """The index of the peak, which a single hot pixel does not win."""
    smooth = ndimage.gaussian_filter(data, 1.0, mode="constant")
    return tuple(int(i) for i in np.unravel_index(np.argmax(smooth), data.shape))


def centre_of(data: Array) -> Array:
    """The position of the peak, to a fraction of a voxel. ``data`` is free of background."""
    near = brightest(data)
    box = tuple(slice(max(i - 1, 0), i + 2) for i in near)
    weights = np.maximum(data - 0.5 * data[box].max(), 0)
    labels, _ = ndimage.label(weights, np.ones((3,) * data.ndim))
    core = labels == labels[box].flat[np.argmax(data[box])]
    return np.array(ndimage.center_of_mass(weights * core))


def window(data: Array, centre: Array, half: Array) -> Array:
    """The box of ``2 * half + 1`` voxels around a fractional position; zero outside ``data``."""
    nearest = np.rint(centre).astype(int)
    margin = 4  # of real data for the spline to lean on
    low, high = nearest - half - margin, nearest + half + margin + 1
    inside = data[tuple(slice(max(a, 0), b) for a, b in zip(low, high, strict=True))]
    padding = list(zip(np.maximum(-low, 0), np.maximum(high - data.shape, 0), strict=True))
    box = np.pad(inside.astype(np.float64), padding, mode="edge")
    if np.any(centre != nearest):
        box = ndimage.shift(box, nearest - centre, order=3, mode="nearest")
    box *= np.pad(np.ones(inside.shape, bool), padding)
    return box[(slice(margin, -margin),) * data.ndim]


def reach(data: Array, share: float) -> Array:
    """Per axis, how far from ``n // 2`` a box must reach to hold ``share`` of the light."""
    halves = []
    for axis, length in enumerate(data.shape):
        profile = np.abs(np.moveaxis(data, axis, 0)).reshape(length, -1).sum(axis=1)
        within = np.cumsum(np.bincount(np.abs(np.arange(length) - length // 2), profile))
        halves.append(np.searchsorted(within, within[-1] * (1 - (1 - share) / data.ndim)))
    return np.array(halves)


def half_widths(data: Array) -> tuple[float, ...]:
    """The full width at half maximum through the peak, in voxels; NaN where the array cuts it."""
    peak = np.unravel_index(np.argmax(data), data.shape)
    fine = 32
    widths = []
    for axis, length in enumerate(data.shape):
        line = data[(*peak[:axis], slice(None), *peak[axis + 1 :])].astype(np.float64)
        positions = np.arange((length - 1) * fine + 1) / fine
        curve = ndimage.map_coordinates(line, [positions], order=3, mode="nearest")
        top = int(np.argmax(curve))
        excess = curve - curve[top] / 2
        below = np.flatnonzero(excess < 0)
        if not (np.any(below < top) and np.any(below > top)):
            widths.append(float("nan"))
            continue
        left, right = below[below < top][-1], below[below > top][0]
        start = left + excess[left] / (excess[left] - excess[left + 1])
        stop = right - excess[right] / (excess[right] - excess[right - 1])
        widths.append(float(stop - start) / fine)
    return tuple(widths)
