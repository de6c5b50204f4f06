import threading

import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal

import napari_deconv as nd
from napari_deconv.psf._editing import resized
from napari_deconv.psf._spot import half_widths

OPTICS = {"na": 1.3, "immersion_index": 1.515, "wavelength": 520}
VOXEL = (0.15, 0.06, 0.06)
PLACES = [(y, x) for y in (30, 80, 130) for x in (30, 80, 130)]


def true_fwhm(model):
    fine = (0.01, 0.06, 0.06)
    return np.multiply(
        half_widths(model(**OPTICS, voxel_size=fine, shape=(201, 21, 21)).data), fine
    )


def bead_field(rng, model, diameter, peak):
    """Beads on a grid three times finer than the camera's, so they fall between its voxels."""
    fine = model(**OPTICS, voxel_size=(0.05, 0.02, 0.02), shape=(129, 189, 189)).data
    if diameter:
        z, y, x = np.ogrid[-12:13, -7:8, -7:8]
        ball = np.clip(
            (diameter / 2 - np.sqrt((z * 0.01) ** 2 + 0.02**2 * (y**2 + x**2))) / 0.02 + 0.5, 0, 1
        )
        fine = signal.fftconvolve(fine, ball.reshape(5, 5, 15, 15).sum(axis=1), "same")
    fine = ndimage.uniform_filter(np.maximum(fine, 0), (1, 3, 3))
    field, centres = np.zeros((43, 164, 164)), []
    for y, x in PLACES:
        phase = rng.integers(0, 3, 3)
        bead = fine[phase[0] :: 3, phase[1] :: 3, phase[2] :: 3][:, 1:-1, 1:-1]
        field[:, y - 30 : y + 31, x - 30 : x + 31] += rng.uniform(0.7, 1.3) * bead
        centres.append(np.array([21, y, x]) + (1 - phase) / 3)
    counts = rng.poisson(np.maximum(field, 0) * peak / fine.max() + 10)
    return (counts + rng.normal(100, 2, field.shape)).astype(np.uint16), np.array(centres)


@pytest.mark.parametrize(
    ("model", "diameter", "peak"),
    [
        (nd.psf.widefield, 0.1, 3000),
        (nd.psf.widefield, 0.175, 300),
        (nd.psf.confocal, 0, 100),
        (nd.psf.confocal, 0.2, 20000),
    ],
)
def test_the_width_is_within_5_percent(rng, model, diameter, peak):
    field, centres = bead_field(rng, model, diameter, peak)
    beads = nd.psf.from_beads(field, voxel_size=VOXEL, bead_diameter=diameter)
    expected = true_fwhm(model)
    np.testing.assert_allclose(beads.fwhm, expected, rtol=0.05)
    assert beads.status == ("kept",) * 9
    assert np.abs(beads.positions[:, None] - centres).max(axis=2).min(axis=0).max() < 0.3
    assert beads.psf.voxel_size == VOXEL and beads.psf.data.sum() == pytest.approx(1)
    same_size = model(**OPTICS, voxel_size=VOXEL, shape=beads.psf.shape).data
    assert np.corrcoef(beads.psf.data.ravel(), same_size.ravel())[0, 1] > 0.98
    if diameter > 0.15:  # Without the correction these would miss.
        assert nd.psf.from_beads(field, voxel_size=VOXEL).fwhm[-1] > 1.05 * expected[-1]


def spots(shape, *beads):
    grid = np.indices(shape, sparse=True)
    return sum(
        height
        * np.exp(-sum((g - c) ** 2 for g, c in zip(grid, centre, strict=True)) / 2 / sigma**2)
        for centre, height, sigma in beads
    )


def test_each_kind_of_bad_bead_is_dropped_for_its_own_reason(rng):
    expected = {
        **{(15, y + 0.3, x - 0.4): ("kept", 2000, 1.6) for y, x in PLACES[:5]},
        (15, 130, 30): ("crowded", 2000, 1.6),
        (15, 136, 35): ("crowded", 2000, 1.6),
        (15, 2, 55): ("clipped", 2000, 1.6),
        (1, 55, 105): ("clipped", 2000, 1.6),
        (15, 130, 80): ("saturated", 7000, 1.6),
        (15, 130, 130): ("odd", 2000, 2.6),
    }
    field = spots(
        (31, 160, 160), *[(c, height, sigma) for c, (_, height, sigma) in expected.items()]
    )
    field = np.minimum(rng.poisson(field + 100), 4095).astype(np.uint16)
    field[9, 105, 55] = 4000  # a hot pixel
    beads = nd.psf.from_beads(field)
    assert len(beads.status) == len(expected)
    for centre, (status, *_) in expected.items():
        assert beads.status[np.linalg.norm(beads.positions - centre, axis=1).argmin()] == status
    np.testing.assert_allclose(beads.fwhm, 1.6 * 2.355, rtol=0.02)
    assert "Kept 5 of 11" in str(beads) and "2 crowded" in str(beads) and "voxels" in str(beads)


@pytest.mark.parametrize("sigma", [0.9, 2, 6])
@pytest.mark.parametrize("scale", [1, 1e-9])
def test_one_plane_of_beads_at_any_sampling_and_scale(rng, sigma, scale):
    centres = np.array(PLACES) * 2 + rng.random((9, 2))
    field = scale * rng.poisson(50 + spots((320, 320), *[(c, 600, sigma) for c in centres]))
    field = np.where(np.arange(320) == 5, np.nan, field)
    beads = nd.psf.from_beads(field, shape=(41, 40))
    assert beads.status.count("kept") == 9 and beads.psf.shape == (41, 40)
    np.testing.assert_allclose(beads.fwhm, sigma * 2.355, rtol=0.05)


def test_dim_beads_are_kept_and_do_not_come_out_narrow(rng):
    widths, status = [], ()
    for _ in range(4):
        centres = [np.add((10, y / 2, x / 2), rng.random(3)) for y, x in PLACES]
        light = rng.poisson(10 + spots((21, 80, 80), *[(c, 20, 1.4) for c in centres]))
        beads = nd.psf.from_beads((light + rng.normal(100, 2, light.shape)).astype(np.uint16))
        assert "dim" in beads.psf.notes[1]
        widths += beads.fwhm
        status += beads.status
    errors = np.array(widths) / (1.4 * 2.355) - 1
    assert errors.mean() > -0.02 and np.sqrt(np.mean(errors**2)) < 0.09
    assert status.count("kept") >= 30


def test_a_chance_tie_for_the_top_is_not_saturation(rng):
    field = 500 + rng.poisson(100 + spots((160, 160), *[(c, 120, 2) for c in PLACES]))
    field = np.minimum(field, np.sort(field, None)[-3])
    assert nd.psf.from_beads(field).status == ("kept",) * 9


def test_one_channel_of_an_image_with_its_own_calibration(rng):
    planes = [spots((64, 64), ((30, 33), 5000, sigma)) for sigma in (1.5, 2.5)]
    image = nd.Image(rng.poisson(np.stack(planes, -1) + 10), "YXC", {"Y": 0.1, "X": 0.1})
    assert nd.psf.from_beads(image, channel=1).fwhm[0] == pytest.approx(0.589, rel=0.03)
    with pytest.raises(nd.InputError, match="2 channels"):
        nd.psf.from_beads(image)


def test_bad_input_is_named(rng):
    one = rng.poisson(spots((64, 64), ((30, 30), 900, 2)) + 10)
    for image, settings, words in [
        (rng.poisson(100, (20, 128, 128)), {}, "No beads"),
        (np.zeros((64, 64)), {}, "No beads"),
        (one[26:], {}, "Kept 0 of 1 beads; dropped 1 clipped"),
        (one, {"saturation": 500}, "1 saturated"),
        (one[0], {}, "ZYX or YX"),
        ("beads.tif", {}, "nd.open_image"),
        (one, {"bead_diameter": 0.1}, "needs the voxel_size"),
        (one, {"bead_diameter": 100, "voxel_size": 0.05}, "bead_diameter.*micrometres"),
        (one, {"bead_diameter": 1, "voxel_size": 0.05}, "bead_diameter.*smaller"),
    ]:
        with pytest.raises(nd.InputError, match=words):
            nd.psf.from_beads(image, **settings)


def test_cancel():
    stop = threading.Event()
    stop.set()
    with pytest.raises(nd.Cancelled):
        nd.psf.from_beads(np.ones((32, 32)), cancel=stop)


def test_real_beads_give_the_psf_that_was_published_with_them(real_files):
    beads = nd.psf.from_beads(tifffile.imread(real_files / "stacks" / "confocal_beads.tif"))
    published = nd.psf.prepare(tifffile.imread(real_files / "psfs" / "confocal_measured.tif"))
    assert beads.status == ("kept",) * 4
    ours = resized(beads.psf.data, published.shape)
    assert np.corrcoef(ours.ravel(), published.data.ravel())[0, 1] > 0.98
    np.testing.assert_allclose(beads.fwhm, half_widths(published.data), rtol=0.1)
