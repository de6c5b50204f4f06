"""The library's messages name its functions and arguments. Here they come to name flags."""

import re

from .._errors import InputError, RunError
from ..psf._from_image import MissingOptics
from .values import dashed

EXPECTED_ERRORS = (InputError, RunError, OSError, MemoryError)
_FLAGS = {
    "nd.psf.prepare": "--prepare-psf",
    "Set saturation to": "Give --saturation",
    "bead_diameter": "--bead-diameter",
    "the voxel_size": "the --voxel-size",
    "with `axes`": "with --axes",
    " PSFs for channels go in a list.": "",
}
_FOR_A_CHANNEL = {
    "run": " To leave a channel as it is, name the others with --channels.",
    "psf": " To make the PSF of one channel only, name it with --channel.",
}


def in_flags(text: str) -> str:
    for words, flag in _FLAGS.items():
        text = text.replace(words, flag)
    return text


def explained(error: BaseException, subcommand: str) -> str:
    if isinstance(error, MemoryError):
        return "The memory ran out. Give a smaller --memory."
    if not isinstance(error, EXPECTED_ERRORS):
        return f"{type(error).__name__}: {error}"
    if not isinstance(error, MissingOptics):
        return in_flags(str(error))
    text = re.sub(r"(?<=[:;] )[a-z_]+", lambda name: dashed(name[0]), str(error))
    measured = "measure beads with --beads" if subcommand == "psf" else "a measured PSF with --psf"
    advice = _FOR_A_CHANNEL.get(subcommand, "") if "of channel" in text else ""
    return text.replace("use a measured PSF", measured) + advice
