"""NumPy's .npy files. They name no axes, and pickled content is never loaded."""

from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..found import UNNAMED, Found, Scene
from ..planes import c_strides, raw_planes


def scenes(path: Path) -> list[Scene]:
    with path.open("rb") as file:
        version = np.lib.format.read_magic(file)
        if version == (1, 0):
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
        offset = file.tell()
    if dtype.kind not in "biuf":
        raise InputError(f"it holds values of the type {dtype}, not intensities.")
    order = slice(None, None, -1 if fortran else 1)
    strides = c_strides(shape[order], dtype.itemsize)[order]
    found = Found(raw_planes(path, offset, dtype, shape, strides), UNNAMED * len(shape))
    return [Scene("", lambda: found)]
