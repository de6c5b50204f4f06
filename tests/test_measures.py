import numpy as np
import pytest
from oracles import direct_sum, random_kernel, transfer
from skimage import metrics

import napari_deconv as nd


def test_measures_agree_with_scikit_image_and_their_definitions(rng):
    truth, estimate = rng.integers(0, 256, (2, 12, 13), dtype=np.uint8)
    assert nd.relative_error(estimate, truth) == pytest.approx(
        metrics.normalized_root_mse(truth, estimate)
    )
    assert nd.psnr(estimate, truth, data_range=255) == pytest.approx(
        metrics.peak_signal_noise_ratio(truth, estimate)
    )
    norms = [np.linalg.norm(np.fft.fft2(image)) for image in (estimate, truth)]
    assert nd.ftr(estimate, truth) == pytest.approx(1 - norms[0] / norms[1])
    assert nd.psnr(truth, truth) == np.inf


def test_the_spectral_ratio_of_a_blur_is_its_transfer_function(rng):
    truth, kernel = rng.random((10, 11)), random_kernel(rng, (3, 4))
    expected = np.fft.fftshift(np.abs(transfer(kernel, truth.shape)))
    np.testing.assert_allclose(nd.spectral_ratio(direct_sum(truth, kernel), truth), expected)
    assert np.isnan(nd.spectral_ratio(truth, np.ones_like(truth))).sum() == truth.size - 1


@pytest.mark.parametrize("measure", [nd.relative_error, nd.psnr, nd.ftr, nd.spectral_ratio])
def test_measures_refuse_what_they_cannot_compare(measure):
    with pytest.raises(nd.InputError, match="shape"):
        measure(np.ones((3, 1)), np.ones((3, 3)))
    with pytest.raises(nd.InputError, match="all zero"):
        measure(np.ones(3), np.zeros(3))
