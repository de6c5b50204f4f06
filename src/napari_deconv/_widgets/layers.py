"""From layers to images and PSFs, and from results to layers."""

import contextlib
import copy
import dataclasses
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._image import SPATIAL, Image, Optics
from .._io import open_image
from .._io.found import UNNAMED
from .._io.opening import guess_axes, with_axes
from .._io.stamp import KEY
from ..psf import PSF
from ..psf._value import as_psf

PSF_KINDS = ("psf", "kernel")
DISPLAY_SCALE = f"{KEY}_display_scale"  # in metadata: a scale that says nothing of voxel size
_LARGEST_PSF = 2**27  # voxels
_CONTRAST_SAMPLE = 2**22
_WORDS = {"time": "T", "channel": "C", "channels": "C", "ch": "C", "plane": "Z", "depth": "Z"}
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels", "rgb")
_LOOK = ("colormap", "gamma", "blending", "opacity", "interpolation2d", "rendering")
_INHERITED = ("axes", "voxel_size", "time_step", "intensity_factor", "axes_assumed")


def record_of(layer: Any) -> dict[str, Any]:
    """What this package has noted on a layer."""
    record = layer.metadata.get(KEY)
    return record if isinstance(record, dict) else {}


def is_psf(layer: Any) -> bool:
    return record_of(layer).get("kind") in PSF_KINDS


def image_layers(viewer: Any) -> list[Any]:
    from napari.layers import Image as ImageLayer

    return [layer for layer in viewer.layers if isinstance(layer, ImageLayer)]


def remove_temporary(viewer: Any, role: str) -> None:
    """Remove previews or comparisons, but not a duplicate that the user made to keep one."""
    for layer in list(viewer.layers):
        if record_of(layer).get("role") == role and layer.source.parent is None:
            viewer.layers.remove(layer)


def data_of(layer: Any) -> Any:
    """The full resolution. ``np.asarray`` of a multiscale layer's data is the coarsest."""
    return layer.data[0] if layer.multiscale else layer.data


def image_of(layer: Any, axes: str | None = None) -> Image:
    """A layer's pixels, unread and in the layer's order, with all that is known about them.

    That comes from our record on the layer, or else from the file that another reader opened, and
    from the layer's axis labels, scale and units. `axes` names the axes anew.
    """
    data = data_of(layer)
    shape = tuple(data.shape)
    record = record_of(layer)
    known = _from_record(record, data) if record else _from_file(layer, data)
    labelled = _labelled_axes(layer)
    if known is None:
        letters = guess_axes(UNNAMED * (layer.ndim - 2) + "YX" + "C" * layer.rgb, shape)
        known = Image(data, letters, axes_assumed=layer.ndim > 2)
    if axes := axes or (labelled if known.axes_assumed and labelled != known.axes else None):
        known = with_axes(known, axes)
    elif labelled and not record:
        known = dataclasses.replace(known, axes_assumed=False)
    changes: dict[str, Any] = {"name": layer.name, "rgb": layer.rgb or known.rgb}
    # A PSF's scale and place are chosen for display.
    if not is_psf(layer) and layer.metadata.get(DISPLAY_SCALE) != layer.scale.tolist():
        changes["voxel_size"] = sizes = {**known.voxel_size, **_scale_in_microns(layer, known)}
        places = zip(known.axes, layer.translate, layer.scale, strict=False)
        changes["origin"] = {a: at * sizes[a] / abs(s) for a, at, s in places if a in sizes}
    return dataclasses.replace(known, **changes)


def _from_record(record: dict[str, Any], data: Any) -> Image:
    """Layers that napari derives, such as projections, keep a record that no longer fits."""
    axes, assumed = record.get("axes") or "", bool(record.get("axes_assumed"))
    sizes, ndim = record.get("voxel_size") or {}, len(data.shape)
    if len(axes) != ndim:
        axes = guess_axes(UNNAMED * (ndim - 2) + "YX", tuple(data.shape))
        assumed = ndim > 2 and record.get("kind") not in PSF_KINDS
    if not isinstance(sizes, dict):
        sizes = dict(zip(axes[::-1], sizes[::-1], strict=False))
    image = Image(
        data,
        axes,
        {axis: size for axis, size in sizes.items() if axis in SPATIAL},
        Optics(**record.get("optics") or {}),
        notes=record.get("notes") or (),
        recipe=record.get("recipe"),
        path=None if record.get("path") in (None, "None") else record["path"],
        scene=record.get("scene", 0),
        files=[Path(file) for file in record.get("files", ())],
        axes_assumed=assumed,
        time_step=record.get("time_step"),
        intensity_factor=record.get("intensity_factor", 1.0),
        kind="psf" if record.get("kind") in PSF_KINDS else "image",
    )
    names = record.get("channel_names") or ([record["channel"]] if record.get("channel") else [])
    return dataclasses.replace(image, channel_names=names if len(names) == image.channels else ())


def _from_file(layer: Any, data: Any) -> Image | None:
    """What the layer's file says, if the layer still has the file's shape."""
    source = layer.source
    while source.path is None and (parent := source.parent and source.parent()) is not None:
        source = parent.source
    try:
        image = _opened(source.path, Path(source.path).stat().st_mtime_ns)
    except (TypeError, OSError):
        return None
    if image is None:
        return None
    if image.shape == tuple(data.shape):
        return dataclasses.replace(image, data=data)
    kept = {axis: size for axis, size in image.sizes.items() if size > 1}
    if tuple(kept.values()) == tuple(data.shape):
        return dataclasses.replace(image, data=data, axes="".join(kept))
    return None


@functools.lru_cache(maxsize=32)
def _opened(path: str, modified: int) -> Image | None:
    with contextlib.suppress(InputError):
        image = open_image(path)
        return dataclasses.replace(image, data=np.broadcast_to(0, image.shape))
    return None


def _labelled_axes(layer: Any) -> str | None:
    words = [str(label).strip().lower() for label in layer.axis_labels]
    letters = [_WORDS.get(word, word.upper()) for word in words] + ["C"] * layer.rgb
    named = set(letters) <= set("TCZYXP") and len(set(letters)) == len(letters)
    return "".join(letters) if named else None


def _scale_in_microns(layer: Any, image: Image) -> dict[str, float]:
    """A scale without units counts as µm only if its pixels are below 1: (3, 1, 1) is a ratio."""
    bare = abs(layer.scale[-1]) < 1
    sizes = {}
    for axis, scale, unit in zip(image.axes, np.abs(layer.scale), layer.units, strict=False):
        if axis in SPATIAL and (1 * unit).check("[length]"):
            sizes[axis] = float(f"{(scale * unit).to('micrometer').magnitude:.12g}")
        elif axis in SPATIAL and bare and scale != 1:
            sizes[axis] = float(scale)
    return sizes


def psf_of(layer: Any) -> PSF:
    """A copy of a layer's values, with its voxel size if that is known."""
    return psf_from(image_of(layer))


def psf_from(image: Image) -> PSF:
    """The part of `psf_of` that reads pixels, and may run on any thread."""
    kept = {axis: size for axis, size in image.sizes.items() if size > 1 or axis in "YX"}
    if math.prod(image.shape) > _LARGEST_PSF or len(kept) > 3 or image.rgb:
        raise InputError(
            f"The layer '{image.name}' has the shape {image.shape}, so it is no PSF. Choose a "
            "layer that shows one point of light, in one channel."
        )
    sizes = [image.voxel_size.get(axis, 0.0) for axis in kept]
    psf = as_psf(np.asarray(image).reshape(list(kept.values())), sizes if all(sizes) else None)
    return PSF(psf.data, psf.voxel_size, tuple(image.notes) if image.kind == "psf" else ())


def result_options(
    source: Any,
    data: Any,
    name: str,
    *,
    image: Image | None = None,
    corner: Sequence[int] | None = None,
    **record: Any,
) -> dict[str, Any]:
    """Keywords for ``add_image`` that lay `data` exactly over the layer `source`.

    `data` is an array, or a list of levels. `image` is the source as the work saw it, `corner` the
    source's index at which a crop starts, and `record` goes into the metadata.
    """
    from napari.utils.transforms import CompositeAffine

    state = source.as_layer_data_tuple()[1]
    options = {key: state[key] for key in (*_PLACEMENT, *_LOOK) if key in state}
    if corner is not None:
        own = {key: state[key] for key in ("scale", "translate", "rotate", "shear")}
        options["translate"] = CompositeAffine(**own, ndim=source.ndim)(corner[: source.ndim])
    image = image or image_of(source)
    inherited = {key: copy.deepcopy(getattr(image, key)) for key in _INHERITED}
    noted = {
        "version": 1,
        "kind": "image",
        **inherited,
        "optics": image.optics.to_dict(),
        "channel": image.channel_names[0] if len(image.channel_names) == 1 else None,
        "channel_names": list(image.channel_names),
        "files": [str(file) for file in image.files],
        "source": source.name,
        **record,
    }
    levels = data if isinstance(data, list) else [data]
    options |= {"name": name, "multiscale": len(levels) > 1}
    options["metadata"] = {**source.metadata, KEY: noted}
    if source.rgb:  # Colours stay comparable only on the source's own scale.
        options["contrast_limits"] = tuple(source.contrast_limits)
        del options["colormap"]
    return options


def add_result(
    viewer: Any,
    source: Any,
    data: Any,
    name: str,
    *,
    contrast_limits: tuple[float, float] | None = None,
    **details: Any,
) -> Any:
    """Add `data` over `source`, which need not be in the viewer any more, and return the layer.

    `details` are as for `result_options`.
    """
    options = result_options(source, data, name, **details)
    levels = data if isinstance(data, list) else [data]
    options.setdefault("contrast_limits", contrast_limits or contrast_of(levels[-1]))
    return viewer.add_image(levels if len(levels) > 1 else levels[0], **options)


def contrast_of(data: Any) -> tuple[float, float]:
    """Limits from a bounded sample. A few restored peaks would leave all else dark."""
    index = [slice(None)] * len(data.shape)
    sides = list(data.shape)
    while math.prod(sides) > _CONTRAST_SAMPLE:
        axis = int(np.argmax(sides))
        sides[axis] = (sides[axis] + 1) // 2
        start = (data.shape[axis] - sides[axis]) // 2
        thinned = slice(None, None, -(-data.shape[axis] // sides[axis]))
        index[axis] = thinned if isinstance(data, np.ndarray) else slice(start, start + sides[axis])
    sample = np.asarray(data[tuple(index)])
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return 0.0, 1.0
    low, high = (float(value) for value in np.percentile(sample, [0.01, 99.99]))
    if low == high:
        low, high = float(sample.min()), float(sample.max())
    return (low, high) if low < high else (min(low, 0.0), max(high, 1.0))
