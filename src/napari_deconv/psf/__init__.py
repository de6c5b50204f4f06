"""Point spread functions and kernels: from optics, from beads, or by design."""

from ._models import confocal, light_sheet, two_photon, widefield
from ._prepare import prepare
from ._resample import resample
from ._value import PSF

__all__ = ["PSF", "confocal", "light_sheet", "prepare", "resample", "two_photon", "widefield"]
