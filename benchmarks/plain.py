"""ADMM and gradient descent as one would first write them: float64 NumPy, whole arrays.

They solve the same problems as the package does with the boundary `open`.
"""

import numpy as np
from numpy.fft import irfftn, rfftn
from scipy.fft import next_fast_len


class Open:
    def __init__(self, image, psf):
        pairs = list(zip(image.shape, psf.shape, strict=True))
        self.shape = [next_fast_len(n + p - 1, real=True) for n, p in pairs]
        self.axes = tuple(range(image.ndim))
        pads = [(p // 2, s - n - p // 2) for (n, p), s in zip(pairs, self.shape, strict=True)]
        self.inside = tuple(slice(p // 2, p // 2 + n) for n, p in pairs)
        self.y = np.pad(image.astype(float), pads, "edge")
        self.mask = np.pad(np.ones(image.shape), pads)
        self.transfer = self.response(psf / psf.sum())

    def response(self, kernel):
        grid = np.pad(kernel, [(0, s - n) for s, n in zip(self.shape, kernel.shape, strict=True)])
        return rfftn(np.roll(grid, [-(n // 2) for n in kernel.shape], self.axes))

    def back(self, spectrum):
        return irfftn(spectrum, self.shape, self.axes)


def gradient_descent(image, psf, iterations, ridge):
    model = Open(image, psf)
    x, transfer, adjoint = model.y, model.transfer, model.transfer.conj()
    for _ in range(iterations):
        residual = model.mask * (model.back(transfer * rfftn(x)) - model.y)
        g = model.back(adjoint * rfftn(residual)) + ridge * x
        blurred = model.mask * model.back(transfer * rfftn(g))
        x = x - np.sum(g**2) / (np.sum(blurred**2) + ridge * np.sum(g**2)) * g
    return x[model.inside]


def admm(image, psf, iterations, weight, rho, mu):
    model = Open(image, psf)
    y, mask, transfer, axes = model.y, model.mask, model.transfer, model.axes
    steps = [np.reshape([1.0, -1.0], [2 if a == axis else 1 for a in axes]) for axis in axes]
    denominator = mu * abs(transfer) ** 2 + rho * sum(abs(model.response(s)) ** 2 for s in steps)
    v, w = y, np.zeros_like(y)
    z, u = [np.zeros_like(y) for _ in axes], [np.zeros_like(y) for _ in axes]
    for _ in range(iterations):
        pull = sum(np.roll(z[a] - u[a], 1, a) - (z[a] - u[a]) for a in axes)
        spectrum = (mu * transfer.conj() * rfftn(v - w) + rho * rfftn(pull)) / denominator
        x, blurred = model.back(spectrum), model.back(transfer * spectrum)
        v = (mask * y + mu * (blurred + w)) / (mask + mu)
        w = w + blurred - v
        for a in axes:
            t = np.roll(x, -1, a) - x + u[a]
            z[a] = np.sign(t) * np.maximum(np.abs(t) - weight / rho, 0)
            u[a] = t - z[a]
    return x[model.inside]
