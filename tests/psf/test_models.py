import numpy as np
import pytest
from scipy import integrate, signal, special

import napari_deconv as nd
from napari_deconv.psf._spot import half_widths

OIL = {"na": 1.4, "immersion_index": 1.515, "wavelength": 520}
WATER = {"na": 1.1, "immersion_index": 1.333, "wavelength": 600}
AIR = {"na": 0.5, "immersion_index": 1.0, "wavelength": 450}


def peak_one(psf):
    return np.asarray(psf) / np.max(psf)


@pytest.mark.parametrize("optics", [OIL, WATER, AIR])
@pytest.mark.parametrize("pixel", [0.03, 0.4])
def test_the_plane_in_focus_is_the_airy_pattern_summed_over_each_pixel(optics, pixel):
    psf = nd.psf.widefield(**optics, voxel_size=(pixel, pixel), shape=(21, 21), vectorial=False)
    x = (np.arange(21 * 40) + 0.5 - 21 * 20) * pixel / 40
    v = 2000 * np.pi * optics["na"] / optics["wavelength"] * np.hypot(x[:, None], x)
    airy = ((2 * special.j1(v) / v) ** 2).reshape(21, 40, 21, 40).sum(axis=(1, 3))
    np.testing.assert_allclose(peak_one(psf), peak_one(airy), atol=1e-3)


@pytest.mark.parametrize("optics", [OIL, WATER, AIR])
def test_the_axis_follows_the_closed_form(optics):
    psf = nd.psf.widefield(
        **optics, voxel_size=(0.1, 0.002, 0.002), shape=(100, 1, 1), vectorial=False
    )
    # The integral of c·exp(i·a·c) over c = cos θ, from the edge of the pupil to 1.
    index = optics["immersion_index"]
    a = 2000 * np.pi * index / optics["wavelength"] * ((np.arange(100) - 50) * 0.1 + 1e-5)
    ends = np.array([[np.sqrt(1 - (optics["na"] / index) ** 2)], [1]])
    field = np.diff(np.exp(1j * a * ends) * (1 - 1j * a * ends) / a**2, axis=0)[0]
    np.testing.assert_allclose(peak_one(psf).ravel(), peak_one(np.abs(field) ** 2), atol=1e-3)


def test_at_low_aperture_the_vectorial_axis_is_a_squared_sinc():
    psf = nd.psf.widefield(
        na=0.1, immersion_index=1, wavelength=500, voxel_size=(10, 0.02, 0.02), shape=(41, 1, 1)
    )
    z = np.arange(-20, 21) * 10
    np.testing.assert_allclose(peak_one(psf).ravel(), np.sinc(z * 0.01) ** 2, atol=5e-3)


def test_the_vectorial_model_equals_a_direct_sum_of_plane_waves():
    psf = nd.psf.widefield(**OIL, voxel_size=(0.3, 0.004, 0.004), shape=(3, 1, 201))
    theta = np.linspace(0, np.arcsin(1.4 / 1.515), 201)[:, None]
    phi = np.arange(64) * 2 * np.pi / 64
    c, s, k = np.cos(theta), np.sin(theta), 2 * np.pi * 1.515 / 0.52
    for plane, column in [(1, 130), (1, 160), (0, 100), (2, 150)]:
        z, x = (plane - 1) * 0.3, (column - 100) * 0.004

        def intensity(z, x):
            wave = np.sqrt(c) * s * np.exp(1j * k * (z * c + x * s * np.cos(phi)))
            radial = [c * np.cos(phi), c * np.sin(phi), -s + 0 * phi]
            around = [-np.sin(phi), np.cos(phi), 0]
            fields = [
                integrate.simpson((wave * (r + 1j * a) * np.exp(1j * phi)).sum(axis=1))
                for r, a in zip(radial, around, strict=True)
            ]
            return np.sum(np.abs(fields) ** 2)

        expected = intensity(z, x) / intensity(0, 0)
        assert peak_one(psf)[plane, 0, column] == pytest.approx(expected, abs=2e-3)


def test_every_widefield_plane_holds_the_same_light():
    psf = nd.psf.widefield(**AIR, voxel_size=(1.5, 0.5, 0.5), shape=(9, 151, 151))
    np.testing.assert_allclose(psf.data.sum(axis=(1, 2)), 1 / 9, rtol=2e-3)


def test_depth_in_a_mismatched_medium_lengthens_and_skews_but_stays_centred():
    grid = {"voxel_size": (0.1, 0.06, 0.06), "shape": (61, 15, 15)}
    matched = nd.psf.widefield(**OIL, **grid, depth=10).data
    deep = nd.psf.widefield(**OIL, **grid, depth=10, sample_index=1.4).data
    np.testing.assert_allclose(matched, matched[::-1], rtol=1e-4)
    assert np.unravel_index(deep.argmax(), deep.shape) == (30, 7, 7)
    assert half_widths(deep)[0] > 1.4 * half_widths(matched)[0]
    # Steep rays bend more in the thinner medium, so they meet with the lens further in:
    # the side lobes trail into the sample.
    assert deep[41:, 7, 7].sum() > 2 * deep[:20, 7, 7].sum()


def test_a_wrong_coverslip_spoils_a_dry_objective():
    dry = {"na": 0.9, "immersion_index": 1.0, "wavelength": 520, "voxel_size": (0.2, 0.1, 0.1)}
    right, wrong = (nd.psf.widefield(**dry, shape=(41, 81, 81), coverslip_error=e) for e in (0, 20))
    assert wrong.data.max() < 0.6 * right.data.max()


FINE = {"voxel_size": (0.15, 0.01, 0.01), "shape": (9, 61, 61)}


def test_confocal_tends_to_the_product_as_the_pinhole_closes():
    laser = nd.psf.widefield(**{**OIL, "wavelength": 488}, **FINE)
    product = peak_one(laser.data * nd.psf.widefield(**OIL, **FINE).data)
    errors = [
        np.abs(peak_one(nd.psf.confocal(**OIL, **FINE, excitation=488, pinhole=p)) - product).max()
        for p in (1, 0.5, 0.2, 0.02, 0)
    ]
    assert errors[0] > errors[1] > errors[2] > errors[3]
    assert errors[0] > 0.1 and max(errors[3:]) < 2e-3


@pytest.mark.parametrize("pinhole", [0.7, 2.5])
def test_confocal_equals_a_direct_convolution_with_the_pinhole(pinhole):
    emission = nd.psf.widefield(**OIL, voxel_size=FINE["voxel_size"], shape=(9, 201, 201)).data
    hole = nd.psf.disc(pinhole * 0.61 * 0.52 / 1.4 / 0.01).data[None]
    detected = signal.fftconvolve(emission, hole, "same")[:, 70:131, 70:131]
    expected = detected * nd.psf.widefield(**{**OIL, "wavelength": 488}, **FINE).data
    psf = nd.psf.confocal(**OIL, **FINE, excitation=488, pinhole=pinhole)
    np.testing.assert_allclose(peak_one(psf), peak_one(expected), atol=2e-3)


def test_two_photon_is_the_square_of_the_focus():
    psf = nd.psf.two_photon(na=1.4, immersion_index=1.515, excitation=900, **FINE)
    focus = nd.psf.widefield(**{**OIL, "wavelength": 900}, **FINE)
    np.testing.assert_allclose(peak_one(psf), peak_one(focus) ** 2, atol=1e-3)


def test_the_light_sheet_halves_the_light_half_a_thickness_away():
    grid = {"voxel_size": (0.5, 0.2, 0.2), "shape": (13, 41, 41)}
    sheet = nd.psf.light_sheet(**AIR, **grid, sheet_thickness=2)
    ratio = (peak_one(sheet) / peak_one(nd.psf.widefield(**AIR, **grid)))[:, 20, 20]
    np.testing.assert_allclose(ratio[[4, 6, 8]], [0.5, 1, 0.5], rtol=1e-4)


@pytest.mark.parametrize("model", [nd.psf.widefield, nd.psf.confocal])
@pytest.mark.parametrize("voxel", [(0.2, 0.065, 0.08), (0.1, 0.1), (6.0, 0.32, 0.32)])
def test_a_psf_that_sizes_itself_holds_most_of_the_light_of_its_planes(model, voxel):
    optics = AIR if voxel[0] > 1 else OIL
    psf = model(**optics, voxel_size=voxel)
    assert psf.voxel_size == voxel and psf.data.sum() == pytest.approx(1)
    assert np.unravel_index(psf.data.argmax(), psf.shape) == tuple(n // 2 for n in psf.shape)
    *planes, rows, columns = psf.shape
    wide = model(**optics, voxel_size=voxel, shape=(*planes, 3 * rows, 3 * columns))
    assert 0.8 < wide.data[..., rows:-rows, columns:-columns].sum() < 0.9995


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"immersion_index": 1.33}, "na is 1.4.*immersion_index"),
        ({"wavelength": 0.52}, "wavelength is 0.52.*nanometres"),
        ({"excitation": 0.488}, "excitation is 0.488"),
        ({"excitation": 900}, "excitation.*two-photon"),
        ({"pinhole": 50}, "pinhole.*Airy units"),
        ({"na": float("nan")}, "na is nan"),
        ({"na": "1.4"}, "na is '1.4'"),
        ({"depth": -1}, "depth is -1"),
        ({"depth": 9000, "sample_index": 1.33}, "depth 9000"),
        ({"voxel_size": (200, 65, 65)}, "voxel_size.*micrometres"),
        ({"voxel_size": (2e-7, 6e-8, 6e-8)}, "voxel_size.*micrometres"),
        ({"voxel_size": (0.2, 0, 0.1)}, "voxel_size.*above zero"),
        ({"voxel_size": 0.1}, r"voxel_size.*\(Z, Y, X\)"),
        ({"shape": (5, 5)}, "shape is"),
        ({"shape": (999, 999, 999)}, "too large"),
    ],
)
def test_impossible_optics_name_the_field(change, words):
    with pytest.raises(nd.InputError, match=words):
        nd.psf.confocal(**{**OIL, "voxel_size": (0.2, 0.06, 0.06), **change})
