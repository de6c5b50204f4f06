"""Between recipes and the fields of a widget."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._recipe import Recipe
from .._recipe.psf_table import AUTO, PER_CHANNEL
from .._recipe.selection import channel_indices
from ..psf import PSF
from .inputs import OPTICS
from .layers import image_of
from .psf.fields import text_of
from .request import Request

if TYPE_CHECKING:
    from .job_widget import JobWidget

_PLUGIN = "napari-deconv"
_DEPTH_KEYS = ("sample_index", "depth", "coverslip_error", "vectorial")


def recipe_of(requests: Sequence[Request]) -> Recipe:
    """One recipe for all channel layers. Settings on auto stay so, to be chosen for each image."""
    own = [request.recipe() for request in requests]
    psfs = [psf for recipe in own for psf in recipe.psf]
    return requests[0].for_the_file(dataclasses.replace(own[0], psf=psfs))


def widget_for(viewer: Any, title: str) -> Any:
    """The solver's widget, in front. napari names a dock otherwise when a menu has opened it."""
    docked = viewer.window.dock_widgets.values()
    widget = next((w for w in docked if getattr(w, "solver_title", None) == title), None)
    if widget is None:
        widget = viewer.window.add_plugin_dock_widget(_PLUGIN, title, tabify=True)[1]
    dock = widget.native.parent()
    dock.show()
    dock.raise_()
    return widget


def apply(widget: "JobWidget", recipe: Recipe) -> None:
    """Fill `widget`, or else the widget of the recipe's solver, which is opened."""
    if len({type(solver) for solver in recipe.solver}) > 1:
        raise InputError(
            "The recipe has different solvers for different channels, which no widget can show. "
            "Run it with `napari-deconv run --recipe`."
        )
    layer = widget.inputs.image.value
    if not widget.takes(recipe):
        widget.say(f"The recipe has gone to the {recipe.solver[0].title} widget.")
        other = widget_for(widget.viewer, recipe.solver[0].title)
        other.inputs.follow(widget.inputs)
        other.takes(recipe)
        widget = other
    inputs = widget.inputs
    widget.common.fill(recipe)
    remarks = ["Loaded the recipe."]
    if layer is not None and recipe.axes and len(recipe.axes) == len(inputs.axes.value):
        inputs.axes.value = image_of(layer, recipe.axes).axes
    inputs.voxel_size = dict(recipe.voxel_size)
    if recipe.voxel_size:
        sizes = ", ".join(f"{axis} {size:g}" for axis, size in recipe.voxel_size.items())
        remarks.append(f"Its voxel size ({sizes} µm) holds for this image.")
    if layer is not None and recipe.channels:
        image = image_of(layer, inputs.axes.value)
        if not image.rgb or channel_indices(image, recipe.channels) != [0, 1, 2]:
            listed = ", ".join(map(str, recipe.channels))
            remarks.append(f"It names the channels {listed}; here the chosen layer is restored.")
    if len(recipe.solver) > 1:
        remarks.append("Its settings for each channel hold until you edit one.")

    def use(psfs: Sequence[PSF | None]) -> None:
        inputs.use_psfs([psf for psf in psfs if psf], "PSF of the recipe")
        widget.say(" ".join(remarks))

    if all(isinstance(psf, PSF) for psf in recipe.psf):
        use(recipe.psf)
    elif (optics := _as_one(recipe.psf)) is not None:
        inputs.psf.value = OPTICS
        inputs.refill_optics(keep_typed=False)
        _fill_optics(inputs.optics, optics, recipe)
        widget.say(" ".join(remarks))
    else:
        described = inputs.all_channels_as_one()
        plain = dataclasses.replace(recipe, axes=None, channels=(), solver=None)
        widget.start(lambda _: _distinct(plain.psfs_for(described)), use)


def _distinct(psfs: list[PSF | None]) -> list[PSF | None]:
    return psfs[:1] if all(psf is psfs[0] or psf is None for psf in psfs) else psfs


def _as_one(sources: Sequence[Any]) -> dict[str, Any] | None:
    """The optics of all channels, if the form has a field for all that they say."""
    if not all(
        isinstance(s, dict) and not {"file", "shape", "voxel_size"} & set(s) for s in sources
    ):
        return None
    merged = {}
    for key in dict.fromkeys(key for source in sources for key in source):
        values = [source.get(key, AUTO) for source in sources]
        alike = all(value == values[0] for value in values)
        if not alike and key not in PER_CHANNEL:
            return None
        merged[key] = values[0] if alike else values
    return merged


def _fill_optics(form: Any, optics: dict[str, Any], recipe: Recipe) -> None:
    for key in _DEPTH_KEYS[1:-1]:
        form[key].value = ""
    form["more"].value = any(key in optics for key in _DEPTH_KEYS)
    form["vectorial"].value = optics.pop("vectorial", True)
    if (model := optics.pop("model")) != AUTO:
        form["model"].value = model
    sizes = recipe.voxel_size
    optics |= {"pixel": [sizes.get("Y"), sizes.get("X")], "z_step": sizes.get("Z")}
    for key, value in optics.items():
        values = value if isinstance(value, list) else [value]
        if text := text_of([None if each == AUTO else each for each in values]):
            form[key].value = text
