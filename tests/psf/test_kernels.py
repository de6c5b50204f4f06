import numpy as np
import pytest
from scipy import ndimage

import napari_deconv as nd
from napari_deconv.psf import _editing
from napari_deconv.psf._spot import half_widths


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_presets_blur_as_scipy_s_filters_do(rng, ndim):
    image, sigma = rng.random((12,) * ndim), (0, 1.3, 0.7)[-ndim:]
    pairs = [
        (nd.psf.identity(ndim=ndim), image),
        (nd.psf.gaussian(sigma), ndimage.gaussian_filter(image, sigma)),
        (nd.psf.mean(5, ndim=ndim), ndimage.uniform_filter(image, 5)),
        (nd.psf.laplacian(ndim=ndim), ndimage.laplace(image)),
        (
            nd.psf.laplacian(diagonals=True, ndim=ndim),
            3**ndim * (ndimage.uniform_filter(image, 3) - image),
        ),
        *[(nd.psf.sobel(axis, ndim=ndim), ndimage.sobel(image, axis)) for axis in range(ndim)],
    ]
    for kernel, expected in pairs:
        np.testing.assert_allclose(ndimage.convolve(image, kernel), expected, atol=1e-12)


def test_a_gaussian_has_the_width_asked_for():
    kernel = nd.psf.gaussian(fwhm=(0.9, 0.3, 0.4), voxel_size=(0.2, 0.05, 0.05))
    np.testing.assert_allclose(half_widths(kernel.data), (4.5, 6, 8), rtol=2e-3)


@pytest.mark.parametrize(
    ("ndim", "volume"), [(1, 10.6), (2, np.pi * 5.3**2), (3, 4.18879 * 5.3**3)]
)
def test_a_disc_has_the_right_area(ndim, volume):
    kernel = nd.psf.disc(5.3, ndim=ndim).data
    assert 1 / kernel.max() == pytest.approx(volume, rel=2e-3)
    np.testing.assert_allclose(kernel, kernel.T, atol=0.03 * kernel.max())


@pytest.mark.parametrize("angle", [0, 30, 45, 90, 135, -70])
def test_motion_has_its_length_and_direction(angle):
    kernel = nd.psf.motion(40, angle).data
    y, x = np.indices(kernel.shape) - (np.array(kernel.shape) // 2)[:, None, None]
    turn = np.radians(angle)
    along, across = x * np.cos(turn) - y * np.sin(turn), x * np.sin(turn) + y * np.cos(turn)
    assert kernel.sum() == pytest.approx(1) and abs((kernel * along).sum()) < 1e-9
    assert np.sqrt(12 * (kernel * along**2).sum()) == pytest.approx(40, rel=0.01)
    assert (kernel * across**2).sum() < 0.1


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: nd.psf.gaussian(), "sigma or fwhm"),
        (lambda: nd.psf.gaussian(1, fwhm=2), "not both"),
        (lambda: nd.psf.gaussian(-1), "sigma is -1"),
        (lambda: nd.psf.gaussian(fwhm=250, voxel_size=(0.1, 0.1, 0.1)), "fwhm.*unit"),
        (lambda: nd.psf.mean(2.5), "size is 2.5"),
        (lambda: nd.psf.disc(0), "radius is 0"),
        (lambda: nd.psf.motion(5, ndim=1), "ndim is 1"),
        (lambda: nd.psf.sobel(2), "axis is 2"),
        (lambda: nd.psf.assess(np.zeros((3, 3))), "all zero"),
        (lambda: nd.psf.assess([1], noise=5), "noise is 5"),
    ],
)
def test_bad_settings_are_named(make, words):
    with pytest.raises(nd.InputError, match=words):
        make()


@pytest.mark.parametrize("noise", [0.001, 0.01, 0.1])
def test_the_share_lost_to_a_gaussian_is_what_lies_outside_a_circle(noise):
    radius = np.sqrt(-np.log(noise) / 2) / (np.pi * 2)
    verdict = nd.psf.assess(nd.psf.gaussian(2), noise=noise)
    assert verdict.lost == pytest.approx(1 - np.pi * radius**2, abs=0.005)
    assert not verdict.mean_lost and len(verdict.solvers) == 5
    assert f"{verdict.lost:.0%} of frequencies are lost" in str(verdict)


def test_verdicts_without_noise():
    assert "no frequency is lost" in str(nd.psf.assess(nd.psf.identity(ndim=3)))
    laplacian = nd.psf.assess(nd.psf.laplacian(diagonals=True), noise=0)
    assert laplacian.mean_lost and laplacian.lost * laplacian.transfer.size == pytest.approx(1)
    sobel = nd.psf.assess(nd.psf.sobel(), noise=0)
    side = len(sobel.transfer)
    assert sobel.lost * side**2 == pytest.approx(3 * side - 2)  # two columns and a row
    assert set(sobel.solvers) == {"wiener", "gradient-descent", "total-variation"}
    assert "mean brightness is lost" in str(sobel) and "Wiener" in str(sobel)


def test_padding_leaves_the_blur_unchanged_and_cropping_undoes_it(rng):
    image = rng.random((20, 20))
    for _ in range(20):
        kernel = rng.normal(size=rng.integers(1, 6, 2))
        padded = _editing.resized(kernel, kernel.shape + rng.integers(0, 4, 2))
        np.testing.assert_allclose(ndimage.convolve(image, padded), ndimage.convolve(image, kernel))
        np.testing.assert_array_equal(_editing.resized(padded[None], kernel.shape), kernel)


def test_centring_loses_nothing(rng):
    for _ in range(30):
        shape = rng.integers(2, 9, 3)
        kernel = rng.random(shape) * (rng.random(shape) < 0.1)
        kernel[0, 0, 0] = 3
        moved = _editing.centred(kernel)
        assert moved.sum() == pytest.approx(kernel.sum())
        assert np.abs(ndimage.center_of_mass(moved) - np.array(moved.shape) // 2).max() <= 0.5


def test_normalising():
    np.testing.assert_allclose(_editing.normalised(np.array([1.0, -1, 4])), [0.25, -0.25, 1])
    np.testing.assert_allclose(_editing.normalised(np.array([2.0, -4, 2])), [0.5, -1, 0.5])


@pytest.mark.parametrize(
    ("symmetry", "count"),
    [("none", 1), ("left-right", 2), ("up-down", 2), ("all mirrors", 8), ("radial", 12)],
)
@pytest.mark.parametrize("side", [7, 8])
def test_a_dab_is_repeated_by_symmetry(symmetry, count, side):
    point = (0, side // 2 - 1, side // 2 + 2)
    mask = _editing.stroke((3, side, side), point, point, 1, symmetry)
    assert mask.sum() == count and mask[point]
    assert mask[0, side // 2 - 1, side // 2 - 2] == (symmetry not in ("none", "up-down"))


def test_a_stroke_has_no_gaps_and_the_brush_its_size():
    assert (
        _editing.stroke((9, 9), (0, -5), (0, 20), 1, "none").sum(axis=1).tolist() == [9] + [0] * 8
    )
    for size in range(1, 8):
        dab = _editing.stroke((15, 15), (7.2, 6.9), (7.2, 6.9), size, "none")
        assert dab.any(axis=0).sum() == dab.any(axis=1).sum() == size
