"""Our own record inside a saved file: all that an `Image` knows and the format has no place for."""

import json
from typing import Any

from .._errors import InputError
from .._image import Image, Optics

KEY = "napari_deconv"
VERSION = 1
_PLAIN = ("axes", "voxel_size", "channel_names", "recipe", "rgb", "time_step", "origin", "kind")


def stamp_of(image: Image) -> dict[str, Any]:
    """A record of `image` that JSON can hold."""
    stamp = {name: getattr(image, name) for name in (*_PLAIN, "shape", "intensity_factor")}
    return json.loads(json.dumps({"version": VERSION, **stamp, "optics": image.optics.to_dict()}))


def checked_stamp(stamp: dict[str, Any]) -> dict[str, Any]:
    """`stamp`, unless a later release wrote it."""
    if stamp["version"] > VERSION:
        raise InputError(
            f"it was written by a newer napari-deconv (record version {stamp['version']}; this "
            f"release reads up to {VERSION}). Upgrade with `pip install -U napari-deconv`."
        )
    return stamp


def fields_of(stamp: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `Image` that a record holds."""
    fields = {name: stamp[name] for name in (*_PLAIN, "intensity_factor")}
    return {**fields, "optics": Optics(**stamp["optics"])}
