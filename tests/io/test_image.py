import dataclasses

import numpy as np
import pytest

import napari_deconv as nd


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": "YX"}, "3 different letters"),
        ({"axes": "YYX"}, "3 different letters"),
        ({"voxel_size": {"X": 0}}, "above 0"),
        ({"voxel_size": {"T": 1}}, "keys are Z, Y and X"),
        ({"voxel_size": (1, 1, 1)}, "by axis letter"),
        ({"optics": {"na": 1.4}}, "give an Optics"),
        ({"intensity_factor": np.nan}, "intensity_factor is nan"),
        ({"channel_names": ["a"]}, "2 channel"),
    ],
)
def test_an_image_checks_its_description(options, message):
    with pytest.raises(nd.InputError, match=message):
        dataclasses.replace(nd.Image(np.ones((2, 4, 4)), "CYX"), **options)


def test_optics_per_channel():
    optics = nd.Optics(na=1.2, emission=[None, 520], pinhole=1)
    assert optics.of_channel(0).to_dict() == {"na": 1.2, "pinhole": 1}
    assert optics.of_channel(1).to_dict() == {"na": 1.2, "emission": 520, "pinhole": 1}
    assert nd.Optics(**optics.to_dict()) == optics
    with pytest.raises(nd.InputError, match="na is nan"):
        nd.Optics(na=np.nan)


def test_an_image_takes_a_psf_or_another_image_as_its_data():
    inner = nd.Image(nd.psf.binomial(), "yx", origin={"x": 2})
    assert (inner.data.dtype, inner.origin) == (np.float64, {"X": 2})
    assert nd.Image(inner, "ZX").data is inner.data
