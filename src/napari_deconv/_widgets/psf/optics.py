"""The widget that computes PSFs from optics."""

import dataclasses
from typing import Any

import numpy as np

from ..._image import Image
from ...psf import PSF, for_image
from ...psf._from_image import PER_CHANNEL, arguments_for, coarse_sampling
from ...psf._value import by
from ..layers import image_layers, image_of, record_of
from ..messages import text_label
from .layers import is_picture
from .optics_form import OpticsForm
from .panel import LayerChoice, MakerPanel

_BOUNDLESS = 2**15  # voxels; with no image, nothing limits the PSF's size


class OpticsWidget(MakerPanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.image = LayerChoice(napari_viewer, "Image", is_picture, "none (type the voxel size)")
        self.optics = OpticsForm()
        self.sampling = text_label()
        self.run = self.run_button("Make PSF", self._make, "Adds a layer for each channel.")
        self.lay_out(self.form(self.image), self.optics.native, self.sampling, self.run)
        self.image.changed.connect(self._fill)
        self.optics.changed.connect(self._check_sampling)
        self._fill()

    def _described(self) -> Image:
        """The chosen image without pixels, with every channel that its file was split into."""
        layer = self.image.layer
        if layer is None:
            return Image(np.broadcast_to(0, (_BOUNDLESS,) * 3), "ZYX")
        image = image_of(layer)
        if image.rgb:  # One PSF serves all three colours.
            sizes = {axis: size for axis, size in image.sizes.items() if axis != "C"}
            return Image(
                np.broadcast_to(0, tuple(sizes.values())), "".join(sizes), image.voxel_size
            )
        channels = [image_of(x) for x in image_layers(self.viewer) if _same_scene(x, layer)]
        if len(channels) < 2 or "C" in image.axes:
            return image
        optics: dict[str, Any] = {
            name: [next(iter(getattr(channel.optics, name)), None) for channel in channels]
            for name in ("emission", "excitation", "pinhole")
        }
        return Image(
            np.broadcast_to(0, (len(channels), *image.shape)),
            "C" + image.axes,
            image.voxel_size,
            dataclasses.replace(image.optics, **optics),
            [channel.name for channel in channels],
        )

    def _request(self) -> tuple[Image, dict[str, Any], list[str], list[str]]:
        """The image and arguments for `for_image`, the layers' names, and what was left out."""
        image, arguments = self._described(), self.optics.arguments()
        if self.image.layer is None and "Z" not in arguments["voxel_size"]:
            image = Image(image.data[0], "YX")
        light = arguments.get("wavelength", arguments.get("excitation"))
        light = light if isinstance(light, tuple) else (light,) * image.channels
        names = [f"{image.name} channel {i}" for i in range(image.channels)]
        names = list(image.channel_names or names) if image.channels > 1 else [image.name]
        if len(light) != image.channels:
            names = [f"{value:g} nm" if value else "?" for value in light]
        # A transmitted-light channel has no emission, and needs no PSF.
        kept = [i for i, value in enumerate(light) if value] or list(range(len(light)))
        for key in PER_CHANNEL:
            if isinstance(arguments.get(key), tuple) and len(arguments[key]) == len(light):
                arguments[key] = [arguments[key][i] for i in kept]
        sizes = {"C": len(kept), **{a: n for a, n in image.sizes.items() if a != "C"}}
        image = Image(np.broadcast_to(0, tuple(sizes.values())), "".join(sizes))
        skipped = [
            f"{name} has no wavelength, so it gets no PSF."
            for i, name in enumerate(names)
            if i not in kept
        ]
        return image, arguments, [f"PSF {names[i]}".strip() for i in kept], skipped

    def _fill(self) -> None:
        self.optics.fill_from(self._described())
        self._check_sampling()

    def _check_sampling(self) -> None:
        try:
            image, arguments, *_ = self._request()
            model, channels, _ = arguments_for(image, arguments.pop("model"), arguments)
            notes = [coarse_sampling(model, channel) for channel in channels]
        except (ValueError, ZeroDivisionError):  # The form is not complete yet.
            self.sampling.setText("")
        else:
            fine = "The voxels are small enough for these optics."
            self.sampling.setText(next(filter(None, notes), fine))

    def _make(self) -> None:
        image, arguments, names, skipped = self._request()

        def show(psfs: list[PSF]) -> None:
            lines = []
            for psf, name in zip(psfs, names, strict=True):
                layer = self.add_psf(psf, name)
                lines.append(f"{layer.name}: {by(psf.shape)} voxels. {psf.notes[0]}")
            self.say(*lines, *skipped)

        self.start(lambda _: for_image(image, **arguments), show)


def _same_scene(layer: Any, other: Any) -> bool:
    """Whether two layers are channels that our reader split from one image."""
    first, second = record_of(layer), record_of(other)
    from_file = first.get("path") not in (None, "None") and is_picture(layer)
    same = all(first.get(key) == second.get(key) for key in ("path", "scene"))
    return from_file and same and (layer is other or layer.source.parent is None)
