"""What the solvers achieve on pictures with a known truth."""

import numpy as np
import pytest
import scenes
from scipy import ndimage, signal
from skimage import data

import napari_deconv as nd


@pytest.fixture(scope="module")
def papers_test():
    truth, psf = data.camera().astype(np.float32), scenes.gaussian((5, 5), (9, 9))
    blurred = ndimage.convolve(truth, psf, mode="wrap")

    def error(solver):
        return nd.relative_error(nd.deconvolve(blurred, psf, solver, boundary="periodic"), truth)

    return error, error(nd.RichardsonLucy(256, accelerate=False, background=0)), blurred, truth


def test_cauchy_beats_plain_richardson_lucy_on_its_papers_test(papers_test):
    error, plain, *_ = papers_test
    assert error(nd.Cauchy(256)) <= 0.99 * plain


@pytest.mark.parametrize("alpha", [0.04, 5])
def test_cauchy_stays_stable_at_any_alpha(papers_test, alpha):
    error, _, blurred, truth = papers_test
    assert error(nd.Cauchy(256, alpha)) < 0.85 * nd.relative_error(blurred, truth)


def test_open_total_variation_reaches_28_db_on_camera(rng):
    whole, psf = data.camera() / 255, scenes.gaussian((2, 2), (17, 17))
    blurred, truth = signal.fftconvolve(whole, psf, "valid"), whole[8:-8, 8:-8]
    noisy = (blurred + rng.normal(0, 0.01, blurred.shape)).astype(np.float32)
    result = nd.deconvolve(noisy, psf, nd.TotalVariation(weight=0.001))
    assert nd.psnr(result, truth, data_range=1) >= 28.0


@pytest.mark.parametrize(
    "solver",
    [
        nd.RichardsonLucy(40, background=0),
        nd.Cauchy(150),
        nd.TotalVariation(0.05, iterations=60),
        nd.Wiener(3e-4),
        nd.GradientDescent(60, 3e-4, conjugate=True),
    ],
    ids=lambda solver: solver.name,
)
def test_open_beats_made_up_boundaries_on_a_scene_past_the_frame(solver):
    case = scenes.record(scenes.shells, (14, 56, 56), scenes.widefield((13, 21, 21)), 5000, seed=1)
    errors = {
        boundary: case.error(nd.deconvolve(case.image, case.psf, solver, boundary=boundary))
        for boundary in ("open", "reflect", "periodic")
    }
    assert errors["open"] < 0.9 * min(errors["reflect"], errors["periodic"]), errors


def test_momentum_does_in_30_iterations_what_takes_100_without():
    case = scenes.record(scenes.tissue, (96, 96), scenes.gaussian((3, 3), (19, 19)), 50000)
    fast, slow = nd.RichardsonLucy(30, True, 0), nd.RichardsonLucy(100, False, 0)
    assert case.error(nd.deconvolve(case.image, case.psf, fast)) < case.error(
        nd.deconvolve(case.image, case.psf, slow)
    )


def test_the_tv_term_helps_richardson_lucy_on_dim_data():
    case = scenes.record(scenes.photograph, (96, 96), scenes.gaussian((1.5, 1.5), (9, 9)), 30)
    plain, smoothed = (
        case.error(
            nd.deconvolve(case.image, case.psf, nd.RichardsonLucy(60, False, 0, tv_weight=w))
        )
        for w in (0, 0.02)
    )
    assert smoothed < 0.6 * plain
