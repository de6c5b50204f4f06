"""The napari reader and writer for images."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from .._errors import DeconvWarning, InputError, RunError
from .._image import SPATIAL, Image, Optics
from .._io import open_image, save_image
from .._io.colors import channel_colors
from .._io.destination import check_not_input, stem_of
from .._io.detect import SUFFIXES, scenes_of
from .._io.formats import folder, ome_zarr
from .._io.opening import as_path, open_levels, scene_index, scene_names
from .._io.stamp import KEY
from .layers import contrast_of, image_of

LayerData = tuple[Any, dict[str, Any], str]
_Paths = str | os.PathLike[str] | Sequence[str]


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
            options |= {"colormap": colors[channel], "contrast_limits": contrast_of(own[-1])}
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


def _tell(image: Image) -> None:
    from napari.utils.notifications import show_info

    for note in image.notes:
        told, hint, _ = note.partition("give the axes")
        show_info(told + "set the axes in the deconvolution widget." * bool(hint))


def _offer_scenes(path: Path, names: list[str], opened: int) -> None:
    import napari

    if (viewer := napari.current_viewer()) is None:
        return
    from qtpy.QtWidgets import QLabel, QListWidget, QVBoxLayout, QWidget

    def add(_: Any) -> None:
        image, levels = open_levels(path, listing.currentRow())
        _tell(image)
        for data, options, _ in layers_of(image, levels):
            viewer.add_image(data, **options)

    title = "Scenes"
    if title in viewer.window.dock_widgets:
        viewer.window.remove_dock_widget(viewer.window.dock_widgets[title])
    listing = QListWidget()
    listing.addItems([f"{stem_of(path)} - {name}" for name in names])
    listing.setCurrentRow(opened)
    listing.itemActivated.connect(add)
    panel = QWidget()
    panel.setMaximumHeight(130)
    layout = QVBoxLayout(panel)
    layout.addWidget(QLabel("Double-click a scene to open it."))
    layout.addWidget(listing)
    viewer.window.add_dock_widget(panel, name=title, area="right")


def write_layers(path: str, layers: list[LayerData]) -> list[str]:
    """Save image layers as the channels of one calibrated file."""
    try:
        image = _as_channels([image_of(_layer_behind(*layer)) for layer in layers])
        dtype = None if image.rgb and image.data.dtype == np.uint8 else "float32"
        check_not_input(as_path(path), image.files)
        save_image(path, image, dtype=dtype, overwrite=Path(path).exists() and _may_replace(path))
    except InputError as error:
        # napari takes a ValueError to mean that no writer was found, and drops its message.
        raise RunError(str(error)) from None
    return [path]


def _layer_behind(data: Any, options: dict[str, Any], kind: str) -> Any:
    """The viewer's own layer, which alone knows its file; or else one just like it."""
    import napari

    viewer = napari.current_viewer()
    for layer in viewer.layers if viewer else ():
        if layer.data is data and layer.name == options.get("name"):
            return layer
    return napari.layers.Layer.create(data, options, kind)


def _may_replace(path: str) -> bool:
    """napari does not tell a writer whether its dialog asked, and a script is never asked."""
    import napari

    if napari.current_viewer() is None:
        return False
    from qtpy.QtCore import Qt, QThread
    from qtpy.QtWidgets import QMessageBox

    if QThread.currentThread().loopLevel() == 0:
        return False
    buttons = QMessageBox.StandardButton
    question = f"Replace {Path(path).name}?"
    box = QMessageBox(QMessageBox.Icon.Question, "Save", question, buttons.Yes | buttons.No)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setDefaultButton(buttons.No)
    return bool(box.exec() == buttons.Yes)


def _as_channels(images: list[Image]) -> Image:
    first = images[0]
    if len(images) == 1:
        return first

    def grid(image: Image) -> tuple[Any, ...]:
        return (image.axes, image.shape, image.voxel_size, image.origin, image.intensity_factor)

    for image in images:
        if "C" in image.axes or grid(image) != grid(first):
            raise InputError(
                f"The layer {image.name!r} differs from the others in shape, scale or position, or "
                "holds several channels. Select and save the layers one at a time."
            )
    own = [image.optics.to_dict() for image in images]
    optics = {name: value for each in reversed(own) for name, value in each.items()}
    for name in ("emission", "excitation", "pinhole"):
        optics[name] = [each.get(name) for each in own]
    names = [(*image.channel_names, image.name)[0] for image in images]
    where = len(first.axes.rstrip(SPATIAL))
    return dataclasses.replace(
        first,
        data=da.stack([_in_chunks(image.data) for image in images], where),
        axes=first.axes[:where] + "C" + first.axes[where:],
        optics=Optics(**optics),
        channel_names=names if len(set(names)) == len(names) else [i.name for i in images],
        recipe=_joint_recipe([image.recipe for image in images]),
        files=[file for image in images for file in image.files],
        name="",
    )


def _in_chunks(data: Any) -> Any:
    if isinstance(data, da.Array):
        return data
    planes = (1,) * (data.ndim - 2) + (1024, 1024)
    return da.from_array(data, getattr(data, "chunks", planes), name=False)


def _joint_recipe(texts: list[str | None]) -> str | None:
    """One recipe for all channels, from each channel's own."""
    from .._recipe import Recipe

    recipes = {index: Recipe.from_text(text) for index, text in enumerate(texts) if text}
    if len(set(texts)) == 1 or not recipes:
        return texts[0]
    shared = {dataclasses.replace(recipe, solver=None, psf=None) for recipe in recipes.values()}
    if len(shared) > 1 or any(r.solver[1:] or r.psf[1:] for r in recipes.values()):
        warnings.warn(
            "The layers' recipes differ in more than solver and PSF, so the file holds none. "
            "Save the layers one at a time to keep them.",
            DeconvWarning,
            stacklevel=2,
        )
        return None
    return dataclasses.replace(
        shared.pop(),
        solver=[recipe.solver[0] for recipe in recipes.values()],
        psf=[recipe.psf[0] for recipe in recipes.values()],
        channels=list(recipes) if len(recipes) < len(texts) else (),
    ).to_text()
