"""The napari reader and writer for images."""

import dataclasses
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from .._errors import InputError
from .._image import SPATIAL, Image
from .._io import open_image
from .._io.colors import channel_colors
from .._io.destination import stem_of
from .._io.detect import SUFFIXES, scenes_of
from .._io.formats import folder, ome_zarr
from .._io.opening import as_path, open_levels, scene_index, scene_names
from .._io.stamp import KEY

LayerData = tuple[Any, dict[str, Any], str]
_Paths = str | os.PathLike[str] | Sequence[str]
_CONTRAST_SAMPLE = 2**22  # voxels


def get_reader(path: _Paths) -> Callable[[_Paths], list[LayerData]] | None:
    """napari asks this whether we read a path, or several paths as a stack."""
    paths = [path] if isinstance(path, str | os.PathLike) else path
    return read_layers if paths and all(map(_is_ours, paths)) else None


def _is_ours(name: str | os.PathLike[str]) -> bool:
    path = Path(name)
    if path.is_dir():
        return ome_zarr.is_store(path) or bool(folder.members(path))
    return "://" not in str(name) and path.suffix.lower() in SUFFIXES


def read_layers(path: _Paths) -> list[LayerData]:
    """A layer per channel of the first scene. A list in the viewer offers the other scenes."""
    paths = [as_path(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)]
    if len(paths) > 1 and not set(paths) <= set(open_image(paths[0]).files):
        image = _stack(paths)
        levels = [image.data]
    else:
        scenes = scenes_of(paths[0])
        index = scene_index(scenes, None)
        image, levels = open_levels(paths[0], index, scenes=scenes)
        if len(scenes) > 1:
            _offer_scenes(paths[0], scene_names(scenes), index)
    _tell(image)
    return layers_of(image, levels)


def _stack(paths: list[Path]) -> Image:
    images = [open_image(path) for path in paths]
    first = images[0]
    for image in images:
        if image.sizes != first.sizes:
            raise InputError(
                f"{paths[0].name} has the sizes {first.sizes}, and {image.path} has {image.sizes}: "
                "open them one by one, not as a stack."
            )
    axis = next(letter for letter in "ZTPQUVW" if letter not in first.axes)
    return dataclasses.replace(
        first,
        data=da.stack([image.data for image in images]),
        axes=axis + first.axes,
        axes_assumed=True,
        notes=(*first.notes, f"The files are taken to be steps along {axis}."),
        files=[file for image in images for file in image.files],
    )


def layers_of(image: Image, levels: list[Any]) -> list[LayerData]:
    """Layers with the spatial axes last, since those are the ones that napari shows."""
    axes = "".join(axis for axis in image.axes if axis not in "CZYX")
    axes += "".join(axis for axis in SPATIAL if axis in image.axes)
    if len(axes) < 2:
        return layers_of(_with_a_row(image), [level[np.newaxis] for level in levels])
    order = [image.axes.index(axis) for axis in axes + "C" * ("C" in image.axes)]
    levels = [level.transpose(order) for level in levels]
    rgb = image.rgb and image.data.dtype == np.uint8  # napari shows other types on a fixed scale
    title = " - ".join(filter(None, [stem_of(image.path) if image.path else "", image.name]))
    colors = channel_colors(image)
    layers = []
    for channel in range(1 if rgb else image.channels):
        own = levels if rgb or "C" not in image.axes else [level[..., channel] for level in levels]
        name = image.channel_names[channel] if image.channel_names and not rgb else None
        options = {
            "name": title,
            "rgb": rgb,
            "multiscale": len(own) > 1,
            "scale": [image.voxel_size.get(axis, 1.0) for axis in axes],
            "translate": [image.origin.get(axis, 0.0) for axis in axes],
            "units": ["µm" if axis in image.voxel_size else "pixel" for axis in axes],
            "axis_labels": list(axes),
            "metadata": {KEY: _record(image, axes + "C" * rgb, channel, name)},
        }
        if not rgb:
            options |= {"colormap": colors[channel], "contrast_limits": _contrast(own[-1])}
        if not rgb and image.channels > 1:
            options |= {"name": f"{title} - {name or f'channel {channel}'}", "blending": "additive"}
        layers.append((own if len(own) > 1 else own[0], options, "image"))
    return layers


def _with_a_row(image: Image) -> Image:
    axis = "X" if "Y" in image.axes else "Y"
    return dataclasses.replace(image, data=image.data[np.newaxis], axes=axis + image.axes)


def _record(image: Image, axes: str, channel: int, name: str | None) -> dict[str, Any]:
    voxel_size: Any = dict(image.voxel_size)
    if image.kind == "psf":
        known = all(axis in voxel_size for axis in axes)
        voxel_size = [voxel_size[axis] for axis in axes] if known else None
    return {
        "version": 1,
        "kind": image.kind,
        "axes": axes,
        "axes_assumed": image.axes_assumed,
        "voxel_size": voxel_size,
        "optics": image.optics.of_channel(channel).to_dict(),
        "channel": name,
        "time_step": image.time_step,
        "intensity_factor": image.intensity_factor,
        "notes": list(image.notes),
        "path": str(image.path),
        "scene": image.scene,
        "files": [str(file) for file in image.files],
        **({"recipe": image.recipe} if image.recipe else {}),
    }


def _contrast(data: Any) -> tuple[float, float]:
    """The range of a bounded sample from the middle."""
    sides = [min(size, 1024) for size in data.shape]
    for axis in range(data.ndim - 2):
        sides[axis] = max(1, min(sides[axis], _CONTRAST_SAMPLE // math.prod(sides[axis + 1 :])))
    starts = [(size - side) // 2 for size, side in zip(data.shape, sides, strict=True)]
    sample = np.asarray(data[tuple(slice(a, a + n) for a, n in zip(starts, sides, strict=True))])
    sample = sample[np.isfinite(sample)]
    low, high = (float(sample.min()), float(sample.max())) if sample.size else (0.0, 1.0)
    return (low, high) if low < high else (min(low, 0.0), max(high, 1.0))


def _tell(image: Image) -> None:
    from napari.utils.notifications import show_info

    for note in image.notes:
        told, hint, _ = note.partition("give the axes")
        show_info(told + "set the axes in the deconvolution widget." * bool(hint))


def _offer_scenes(path: Path, names: list[str], opened: int) -> None:
    import napari

    if (viewer := napari.current_viewer()) is None:
        return
    from qtpy.QtWidgets import QListWidget

    def add(_: Any) -> None:
        image, levels = open_levels(path, listing.currentRow())
        _tell(image)
        for data, options, _ in layers_of(image, levels):
            viewer.add_image(data, **options)

    title = "Scenes (double-click to open)"
    if title in viewer.window.dock_widgets:
        viewer.window.remove_dock_widget(viewer.window.dock_widgets[title])
    listing = QListWidget()
    listing.addItems([f"{stem_of(path)} - {name}" for name in names])
    listing.setCurrentRow(opened)
    listing.setMaximumHeight(120)
    listing.itemActivated.connect(add)
    viewer.window.add_dock_widget(listing, name=title, area="right")
