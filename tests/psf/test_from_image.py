import numpy as np
import pytest

import napari_deconv as nd

VOXEL = {"Z": 0.2, "Y": 0.08, "X": 0.08}
LENS = {"na": 1.2, "immersion_index": 1.33}


def image(axes="CZYX", shape=(2, 64, 256, 256), voxel=VOXEL, **optics):
    return nd.Image(np.broadcast_to(0, shape), axes, voxel, nd.Optics(**optics))


def test_each_channel_gets_the_psf_of_its_own_light():
    settings = {"emission": (460, 600), "excitation": (405, 561), "pinhole": 0.8}
    psfs = nd.psf.for_image(image(modality="confocal", **LENS, **settings))
    for psf, emission, laser in zip(psfs, (460, 600), (405, 561), strict=True):
        direct = nd.psf.confocal(
            **LENS, wavelength=emission, excitation=laser, pinhole=0.8, voxel_size=(0.2, 0.08, 0.08)
        )
        np.testing.assert_allclose(psf.data, direct.data, rtol=1e-5)
        assert psf.notes == direct.notes


def test_overrides_complete_and_replace_the_file():
    source = image(voxel={"Y": 0.08, "X": 0.08}, na=0.5, emission=(None, 600), pinhole=1)
    psfs = nd.psf.for_image(
        source, "widefield", **LENS, wavelength=(460, None), voxel_size={"z": 0.3}
    )
    assert [psf.voxel_size for psf in psfs] == [(0.3, 0.08, 0.08)] * 2
    assert "460 nm, NA 1.2" in psfs[0].notes[0] and "600 nm" in psfs[1].notes[0]


@pytest.mark.parametrize(
    ("axes", "shape", "voxel"),
    [
        ("TYX", (5, 64, 64), (0.08, 0.08)),
        ("ZYX", (1, 64, 64), (0.08, 0.08)),
        ("ZX", (64, 64), (0.2, 0.08)),
        ("ZYX", (3, 8, 64), (0.2, 0.08, 0.08)),
    ],
)
def test_the_psf_has_the_image_s_spatial_axes_and_no_more_reach_than_it_can_use(axes, shape, voxel):
    [psf] = nd.psf.for_image(image(axes, shape, **LENS, emission=520))
    assert psf.voxel_size == voxel and psf.data.sum() == pytest.approx(1)
    assert all(own < 2 * n for own, n in zip(psf.shape, shape[-psf.ndim :], strict=True))
    assert "widefield was assumed" in psf.notes[1]


def test_coarse_sampling_is_said_for_the_axis_that_has_it():
    def notes(**voxel):
        source = image("ZYX", (9, 9, 9), {**VOXEL, **voxel}, **LENS, emission=520)
        return " ".join(nd.psf.for_image(source)[0].notes)

    assert "coarsely" not in notes()
    assert "Z step is 1 µm where 0.34" in notes(Z=1) and "pixels" not in notes(Z=1)
    assert "pixels are 0.3 µm where 0.11" in notes(Y=0.3, X=0.3)


def test_one_error_names_everything_that_is_missing():
    with pytest.raises(
        nd.InputError, match=r"voxel_size along Z.*; na .*wavelength of channel 0.*immersion_index"
    ):
        nd.psf.for_image(image(voxel={"Y": 0.1, "X": 0.1}, emission=(None, 520)))


@pytest.mark.parametrize(
    ("model", "overrides", "words"),
    [
        ("sted", {}, "Choose a model"),
        ("widefield", {"pinhole": 1}, "has no pinhole"),
        ("light-sheet", {}, "sheet_thickness"),
        ("two-photon", {}, "excitation"),
        (None, {"wavelength": (1, 2, 3)}, "3 values"),
        (None, {"voxel_size": {"XY": 0.1}}, "keys are Z, Y and X"),
        (None, {"voxel_size": 0.1}, "voxel_size is 0.1"),
    ],
)
def test_bad_settings_are_named(model, overrides, words):
    with pytest.raises(nd.InputError, match=words):
        nd.psf.for_image(image(**LENS, emission=520), model, **overrides)


def test_a_real_nucleus_loses_its_haze_with_a_psf_from_its_optics(real_files):
    stack = nd.open_image(real_files / "stacks" / "widefield_dapi.tif")
    [psf] = nd.psf.for_image(
        stack, na=1.45, immersion_index=1.512, wavelength=461, voxel_size=(0.3, 0.13, 0.13)
    )
    raw = np.asarray(stack, dtype=float)
    restored = nd.deconvolve(raw.astype(np.float32), psf, nd.RichardsonLucy(iterations=30))

    def haze(data):
        """The light well above and below the nucleus, against that in its middle."""
        light = data.mean(axis=(1, 2)) - data.min()
        return light[[2, 3, -4, -3]].mean() / light[17:23].mean()

    def contrast(data):
        inside = data[20][raw[20] > raw[20].max() / 2]
        return inside.std() / inside.mean()

    assert haze(raw) > 0.7 and haze(restored) < 0.25
    assert contrast(restored) > 2 * contrast(raw)
