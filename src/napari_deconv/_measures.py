"""How close an estimate is to a known truth."""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError


def _pair(estimate: ArrayLike, truth: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
    x, t = np.asarray(estimate, dtype=np.float64), np.asarray(truth, dtype=np.float64)
    if x.shape != t.shape:
        raise InputError(
            f"estimate has shape {x.shape} and truth {t.shape}: give two images of one shape."
        )
    if not t.any():
        raise InputError("truth is empty or all zero, so nothing can be measured against it.")
    return x, t


def relative_error(estimate: ArrayLike, truth: ArrayLike) -> float:
    """‖estimate − truth‖ / ‖truth‖. 0 is perfect.

    >>> relative_error([3, 5], [3, 4])
    0.2
    """
    x, t = _pair(estimate, truth)
    return float(np.linalg.norm(x - t) / np.linalg.norm(t))


def psnr(estimate: ArrayLike, truth: ArrayLike, *, data_range: float | None = None) -> float:
    """Peak signal-to-noise ratio in dB. `data_range` defaults to the truth's max − min.

    >>> round(psnr([0.1, 0.9], [0, 1]), 6)
    20.0
    """
    x, t = _pair(estimate, truth)
    peak = float(np.ptp(t)) if data_range is None else data_range
    if not peak > 0:
        raise InputError(f"data_range is {peak!r}: give a positive one for a constant truth.")
    error = float(np.mean(np.square(x - t)))
    return 10 * math.log10(peak**2 / error) if error else math.inf


def ftr(estimate: ArrayLike, truth: ArrayLike) -> float:
    """The Fourier transform ratio, 1 − ‖F estimate‖ / ‖F truth‖. Above 0, detail is missing.

    By Parseval's theorem it only compares the two norms; `spectral_ratio` says more.

    >>> ftr([1.5, 2], [3, 4])
    0.5
    """
    x, t = _pair(estimate, truth)
    return float(1 - np.linalg.norm(x) / np.linalg.norm(t))


def spectral_ratio(estimate: ArrayLike, truth: ArrayLike) -> NDArray[np.float64]:
    """The map |F estimate| / |F truth|, with zero frequency at index n // 2.

    It is 1 where a frequency is fully restored, and NaN where the truth has none of it.

    >>> spectral_ratio([0, 1, 0], [0, 2, 0])
    array([0.5, 0.5, 0.5])
    """
    found, wanted = (np.abs(scipy.fft.fftn(image)) for image in _pair(estimate, truth))
    present = wanted > 1e-12 * wanted.max()
    ratio = np.divide(found, wanted, out=np.full(wanted.shape, np.nan), where=present)
    return scipy.fft.fftshift(ratio)
