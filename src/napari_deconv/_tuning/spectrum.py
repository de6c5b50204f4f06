"""Noise and the best ridge, from how the image's power follows the kernel's."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from .._convolution import Array, Kernel

_BINS_PER_DECADE = 4
_DECADES = 12
_FEWEST_FREQUENCIES = 40
SMALLEST_RIDGE = 1e-6
TUNE = {"taper": 0.5}


def _taper(size: int) -> Array:
    """Flat in the middle and fading to the ends, which keeps the edges out of the spectrum."""
    distance = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(distance / (TUNE["taper"] * size / 2), 1)) ** 2


@dataclass(frozen=True)
class Spectrum:
    """Frequencies grouped by |K|², strongest first. Powers are variances per voxel."""

    transfer: Array  # |K|²
    counts: Array
    power: Array

    @classmethod
    def of(cls, crop: Array, kernel: Kernel, wraps: tuple[bool, ...]) -> "Spectrum":
        usable = np.isfinite(crop)
        values = crop - crop[usable].mean(dtype=np.float64).astype(crop.dtype)
        if not usable.all():
            values = _gaps_filled(values, usable)
        weight = float(usable.mean())
        for axis, size in enumerate(crop.shape):
            if size > 3 and not wraps[axis]:
                taper = _taper(size)
                np.moveaxis(values, axis, -1)[...] *= taper.astype(crop.dtype)
                weight *= float(np.mean(taper**2))
        power = np.square(np.abs(scipy.fft.rfftn(values))).ravel()[1:]
        transfer = np.square(np.abs(scipy.fft.rfftn(kernel.wrapped(crop.shape, np.float32))))
        transfer = transfer.ravel()[1:]
        if not transfer.size or not transfer.any():
            return cls(np.ones(1), np.ones(1), np.zeros(1))
        relative = np.maximum(transfer / transfer.max(), 10.0**-_DECADES)
        bins = (-_BINS_PER_DECADE * np.log10(relative)).astype(np.intp)
        counts = np.bincount(bins)
        filled = counts > 0
        sums = [
            np.bincount(bins, weights)[filled] / counts[filled] for weights in (transfer, power)
        ]
        return cls(sums[0], counts[filled], sums[1] / (crop.size * weight))

    def _mean_power(self, low: float, high: float) -> float | None:
        inside = (self.transfer >= low) & (self.transfer <= high)
        count = self.counts[inside].sum()
        if count < _FEWEST_FREQUENCIES:
            return None
        return float((self.power * self.counts)[inside].sum() / count)

    def noise_floor(self) -> float | None:
        """The power where it first stops falling with |K|²; None if it never does."""
        for transfer in self.transfer:
            here = self._mean_power(transfer / 3, transfer)
            beyond = self._mean_power(transfer / 300, transfer / 10) or self._mean_power(
                0, transfer / 10
            )
            if here is not None and beyond is not None and here <= 1.5 * beyond:
                return beyond
        return None

    def best_ridge(self, noise: float, boost: float, keeps_mean: bool) -> float:
        """The r with the least expected error, if the signal were `boost` times as strong."""
        doubt = noise * (0.03 + 2 / np.sqrt(self.counts))
        excess = np.where(self.power - noise > doubt, self.power - noise, 0)
        signal = excess / np.maximum(self.transfer, 1e-30)
        many = self.counts >= _FEWEST_FREQUENCIES
        signal[many] = np.minimum.accumulate(signal[many])
        if many.any():
            first = int(many.argmax())
            signal[first:] = np.minimum(
                signal[first:], np.minimum.accumulate(np.where(many, signal, np.inf))[first:]
            )
        ridges = np.geomspace(SMALLEST_RIDGE, 1, 121)[:, None] * max(self.transfer[0], 1)
        gain = (1 + ridges * keeps_mean) / (self.transfer + ridges)
        blur = boost * signal * (1 - self.transfer * gain) ** 2
        risk = (self.counts * (blur + noise * self.transfer * gain**2)).sum(axis=1)
        return float(ridges[risk.argmin(), 0])


def _gaps_filled(values: Array, usable: Array) -> Array:
    """Join the ends of each gap by a line, so that gaps do not pass for noise."""
    flat, known = values.ravel(), usable.ravel()
    flat[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), flat[known])
    return flat.reshape(values.shape)
