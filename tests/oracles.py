"""Slow, plain versions of the mathematics, which share no code with the package."""

import itertools

import numpy as np


def transfer(kernel, shape):
    """K on a periodic grid, for a kernel centred at n // 2."""
    grid = np.zeros(shape)
    for index in np.ndindex(kernel.shape):
        place = tuple((i - n // 2) % m for i, n, m in zip(index, kernel.shape, shape, strict=True))
        grid[place] += kernel[index]
    return np.fft.fftn(grid)


def filtered(image, response):
    return np.fft.ifftn(np.fft.fftn(image) * response).real


def direct_sum(image, kernel):
    """Periodic convolution, term by term."""
    axes = tuple(range(image.ndim))
    return sum(
        kernel[index] * np.roll(image, np.subtract(index, np.array(kernel.shape) // 2), axes)
        for index in np.ndindex(kernel.shape)
    )


def ridge_solution(image, kernel, ridge):
    response = transfer(kernel, image.shape)
    return filtered(image, response.conj() / (np.abs(response) ** 2 + ridge))


def open_matrix(shape, kernel):
    """M·H as a matrix on the fully padded grid, that grid's shape, and the recorded part of it."""
    grid = tuple(n + p - 1 for n, p in zip(shape, kernel.shape, strict=True))
    starts = [p - 1 - p // 2 for p in kernel.shape]
    matrix = np.zeros((*shape, *grid))
    for voxel, index in itertools.product(np.ndindex(shape), np.ndindex(kernel.shape)):
        source = np.add(voxel, kernel.shape) - 1 - index
        matrix[(*voxel, *source)] = kernel[index]
    inside = tuple(slice(s, s + n) for s, n in zip(starts, shape, strict=True))
    return matrix.reshape(np.prod(shape), -1), grid, inside


def random_kernel(rng, shape):
    """Positive, asymmetric and of sum 1, with a peak at its centre."""
    kernel = rng.uniform(0.05, 0.5, shape)
    kernel[tuple(n // 2 for n in shape)] = 2
    return kernel / kernel.sum()
