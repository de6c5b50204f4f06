"""The part of a widget that says what to restore, and with which PSF."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from qtpy.QtCore import Signal

from .._errors import InputError
from .._image import Image
from .._recipe.psf_table import PER_CHANNEL
from ..psf import PSF, prepare
from ..psf._prepare import faults
from . import guesses
from .choosers import AxesField, LayerBox
from .form import Form, button
from .layers import data_of, image_of, psf_from, record_of
from .messages import show_info, text_label
from .psf.layers import add_psf_layer
from .psf.optics_form import OpticsForm
from .request import Request
from .worker import Worker

OPTICS = "From the optics"
_FAULTS = {"off-centre": "is off-centre", "offset": "sits on an offset", "negative": "dips below 0"}


class Inputs(Form):
    """The image, its axes, and a PSF layer or the optics. It follows the viewer's layers."""

    layers_changed = Signal()

    def __init__(self, viewer: Any, owner: Any, *, several: bool = True) -> None:
        super().__init__()
        self._viewer, self._several = viewer, several
        self._checker, self._preparer = Worker(owner), Worker(owner)
        self.voxel_size: dict[str, float] = {}  # a recipe's, in place of the chosen image's own
        self.image = self.add("Image", LayerBox(), "The layer to restore. It is not changed.")
        self.all_channels = self.add(
            "", CheckBox(value=False), "Restore each channel layer of this image, one by one."
        )
        self.axes = self.add(
            "Axes",
            AxesField(),
            "What each axis is, with its length. Z, Y and X are space, where blur is removed. "
            "Time points (T), channels (C) and others (P) never mix.",
        )
        self.axes_note = self.add(None, text_label("The axes are a guess: check Z and T."))
        self.psf = self.add(
            "PSF",
            LayerBox(),
            "The point spread function: what the microscope makes of one point of light. Choose "
            "a measured one or a kernel, or have it computed from the optics.",
        )
        self.psf_each = self.add(
            "",
            CheckBox(text="A PSF for each channel"),
            "Longer wavelengths blur more, so each channel is best restored with its own PSF.",
        )
        self._channel_form = self.add(None, Form())
        self.channel_psfs: list[LayerBox] = []
        self._names: list[str] = []
        self._filled: dict[str, Any] = {}
        self.optics = self.add(None, OpticsForm())
        self.fault_note = self.add(None, text_label())
        self.prepare_button = self.add(
            "",
            button(
                "Prepare this PSF",
                "Remove its offset, centre it and crop it to the light, in a new layer.",
                self.prepare_psfs,
            ),
        )
        self.image.changed.connect(self._image_changed)
        self.all_channels.changed.connect(self._describe_channels)
        self.axes.changed.connect(self._axes_changed)
        self.psf.changed.connect(self._psf_changed)
        self.psf_each.changed.connect(self._psf_changed)
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self._refresh)
        self._refresh()
        self._image_changed()

    def layers(self) -> list[Any]:
        """The layers to restore."""
        if self.image.value is None:
            raise InputError("There is no image. Open one, or try File > Open Sample.")
        return self._siblings() if self.all_channels.value else [self.image.value]

    def psf_layers(self, index: int = 0) -> list[Any]:
        """For layer number `index`: one, or one for each of its channels. Empty for the optics."""
        if self.psf.value is OPTICS:
            return []
        if not self.psf_each.value or self._channels() == 1:
            return [self.psf.value]
        own = self.own_channels()
        return [box.value for box in self.channel_psfs[index * own : (index + 1) * own]]

    def requests(self, options: Mapping[str, Any], memory: str | None = None) -> list[Request]:
        found = []
        for index, layer in enumerate(self.layers()):
            image = image_of(layer, self.axes.value)
            own = {**options, "voxel_size": self.voxel_size}
            psfs: list[Any] = [image_of(each) for each in self.psf_layers(index)]
            if layer in self.psf_layers(index):
                raise InputError(f"'{layer.name}' is both the image and the PSF: choose another.")
            if not psfs:
                optics = self._optics_of(index, self.own_channels())
                sizes = optics.pop("voxel_size").items()
                known = image.voxel_size
                # The form shows six digits of the image's own sizes.
                own["voxel_size"] = {a: s for a, s in sizes if abs(known.get(a, 0) / s - 1) > 1e-5}
                psfs = [optics]
            found.append(Request(image, psfs, own, memory))
        return found

    def own_channels(self) -> int:
        """The channels that are restored in each layer."""
        image = self._described(self.layers()[0])
        return 3 if image.rgb else image.channels

    def follow(self, other: "Inputs") -> None:
        """Choose what another widget has chosen."""
        if other.image.value is not None:
            self.image.value, self.axes.value = other.image.value, other.axes.value
        self.all_channels.value = other.all_channels.value
        self.psf.value, self.psf_each.value = other.psf.value, other.psf_each.value
        for box, theirs in zip(self.channel_psfs, other.channel_psfs, strict=False):
            if theirs.value is not None:
                box.value = theirs.value
        for field in other.optics:
            self.optics[field.name].value = field.value

    def refill_optics(self, *, keep_typed: bool = True) -> None:
        """Take what the image says. The user's corrections hold while it is the same image."""
        if self.image.value is None:
            return
        values = {field.name: field.value for field in self.optics}
        typed = {name: now for name, now in values.items() if now != self._filled.get(name, now)}
        self.optics.fill_from(self.all_channels_as_one())
        filled = {field.name: field.value for field in self.optics}
        if keep_typed:
            for name, value in typed.items():
                self.optics[name].value, filled[name] = value, self._filled[name]
        self._filled = filled

    def use_psfs(self, psfs: Sequence[PSF], name: str) -> None:
        """Add layers for one PSF, or for one per channel, and choose them."""
        selected = list(self._viewer.layers.selection)
        names = [name] if len(psfs) == 1 else [f"{name} {index}" for index in range(len(psfs))]
        added = [add_psf_layer(self._viewer, *pair) for pair in zip(psfs, names, strict=True)]
        self._viewer.layers.selection = selected
        self.psf.value = added[0]
        self.psf_each.value = len(added) > 1
        for box, layer in zip(self.channel_psfs, added, strict=False):
            box.value = layer

    def prepare_psfs(self) -> None:
        boxes = self._boxes_in_use()
        images = {box.value: image_of(box.value) for box in boxes}

        def work(_: Any) -> dict[Any, PSF]:
            psfs = {layer: psf_from(image) for layer, image in images.items()}
            return {layer: prepare(psf) for layer, psf in psfs.items() if faults(psf.data)}

        def done(prepared: dict[Any, PSF]) -> None:
            for layer, psf in prepared.items():
                users = [box for box in boxes if box.value is layer]
                added = add_psf_layer(self._viewer, psf, f"{layer.name} (prepared)")
                for box in users:
                    box.value = added
                show_info(" ".join(psf.notes))

        self._preparer.start(work, done)

    def _optics_of(self, index: int, own: int) -> dict[str, Any]:
        optics = self.optics.arguments()
        for name in PER_CHANNEL:
            if isinstance(values := optics.get(name), tuple):
                if len(values) != self._channels():
                    raise InputError(
                        f"{self.optics[name].label} has {len(values)} numbers, for "
                        f"{self._channels()} channel(s). Give one for all, or one for each."
                    )
                optics[name] = values[index * own : (index + 1) * own] if own > 1 else values[index]
        if not all(size > 0 for size in optics["voxel_size"].values()):
            raise InputError("The pixel size and the Z step must be above 0.")
        return optics

    def _siblings(self) -> list[Any]:
        return guesses.channel_layers(guesses.offered(self._viewer), self.image.value)

    def _described(self, layer: Any) -> Image:
        return image_of(layer, self.axes.value)

    def _channels(self) -> int:
        return 1 if self.image.value is None else len(self.layers()) * self.own_channels()

    def _boxes_in_use(self) -> list[LayerBox]:
        each = self.psf_each.value and self._channels() > 1 and self.psf.value is not OPTICS
        boxes = self.channel_psfs[: self._channels()] if each else [self.psf]
        return [box for box in boxes if box.value not in (OPTICS, None)]

    def _refresh(self, event: Any = None) -> None:
        layers = guesses.offered(self._viewer)
        active = self._viewer.layers.selection.active
        opened = event.value if event is not None and event.type == "inserted" else None
        has_run = any(record_of(each).get("role") == "result" for each in layers)
        # An image that is opened after a run is the next one to restore.
        order = (opened if has_run else None, self.image.value, active)
        self.image.offer(layers, guesses.likely_image(layers, *order))
        self._describe_channels(refill=False)
        for layer in layers:
            for change in (layer.events.data, layer.events.scale, layer.events.units):
                change.connect(self._layer_edited)
        self.layers_changed.emit()

    def _layer_edited(self, event: Any) -> None:
        if event.source is self.image.value:
            if tuple(data_of(event.source).shape) == self.axes.shape:
                self.refill_optics()
            else:
                self._image_changed()
        elif event.type == "data" and any(b.value is event.source for b in self._boxes_in_use()):
            self._psf_changed()

    def _image_changed(self) -> None:
        layer, self.voxel_size, self._filled = self.image.value, {}, {}
        image = None if layer is None else image_of(layer)
        self.axes.describe(*((image.axes, image.shape) if image else ("", ())))
        self.show_row(self.axes, image is not None)
        self.axes_note.setVisible(bool(image and image.axes_assumed))
        self._describe_channels()
        self._psf_changed()

    def _axes_changed(self) -> None:
        self.axes_note.hide()
        self._describe_channels()

    def _describe_channels(self, *_: Any, refill: bool = True) -> None:
        siblings = self._siblings() if self._several else []
        self.all_channels.text = f"All {len(siblings)} channel layers"
        self.show_row(self.all_channels, len(siblings) > 1)
        names = self._channel_names()
        layers = guesses.offered(self._viewer)
        likely = guesses.likely_psfs(layers, self.image.value)
        entries = [*likely, *(layer for layer in layers if layer not in likely)]
        while len(self.channel_psfs) < len(names):
            self.channel_psfs.append(box := self._channel_form.add("", LayerBox()))
            box.changed.connect(self._psf_changed)
        self.psf.offer([OPTICS, *entries], likely[0] if likely else OPTICS)
        # As many PSFs as channels were most likely made in the channels' order.
        in_order = [layer for layer in reversed(layers) if layer in likely]
        for index, box in enumerate(self.channel_psfs):
            self._channel_form.show_row(box, used := index < len(names))
            self._channel_form.label_of(box).setText(names[index] if used else "")
            guess = in_order[index] if used and len(likely) == len(names) else None
            box.offer(entries, guess or next(iter(entries), None))
        if refill or names != self._names:
            self.refill_optics()
        self._names = names
        self._show_psf_rows()

    def _channel_names(self) -> list[str]:
        if self.image.value is None:
            return []
        names: list[str] = []
        for layer in self.layers():
            image = self._described(layer)
            own = ["red", "green", "blue"] if image.rgb else image.channel_names
            numbered = [f"channel {index}" for index in range(image.channels)]
            names += own or (numbered if image.channels > 1 else [layer.name])
        return names

    def all_channels_as_one(self) -> Image:
        """An image with a channel for each that is to be restored. Its pixels are not real."""
        images = [self._described(layer) for layer in self.layers()]
        first = images[0]
        if len(images) == 1:
            return first
        each = [one.optics.of_channel(c).to_dict() for one in images for c in range(one.channels)]
        lists: dict[str, Any] = {
            name: [own.get(name) for own in each] for name in ("emission", "excitation", "pinhole")
        }
        sizes = {**first.sizes, "C": len(each)}
        optics = dataclasses.replace(first.optics, **lists)
        pixels = np.broadcast_to(0, list(sizes.values()))
        return Image(pixels, "".join(sizes), first.voxel_size, optics)

    def _show_psf_rows(self) -> None:
        from_optics = self.psf.value is OPTICS
        several = not from_optics and self._channels() > 1
        self.optics.native.setVisible(from_optics and self.image.value is not None)
        self.show_row(self.psf_each, several)
        self._channel_form.setVisible(several and self.psf_each.value)

    def _psf_changed(self) -> None:
        self._show_psf_rows()
        self._offer_to_prepare([])
        for box in self._boxes_in_use():
            guesses.move_off(self._viewer, box.value, self.image.value)
        images = [image_of(box.value) for box in self._boxes_in_use()]
        if not images:
            self._checker.cancel()
            return
        self._checker.start(
            lambda _: [fault for image in images for fault in faults(np.asarray(psf_from(image)))],
            self._offer_to_prepare,
            on_error=lambda _: None,  # Run will say it.
        )

    def _offer_to_prepare(self, found: list[str]) -> None:
        words = [short for key, short in _FAULTS.items() if any(key in text for text in found)]
        listed = re.sub(r", ([^,]*)$", r" and \1", ", ".join(words)) or "looks unprepared"
        self.fault_note.setText(f"This PSF {listed}, which harms the result.")
        self.fault_note.setVisible(bool(found))
        self.show_row(self.prepare_button, bool(found))
