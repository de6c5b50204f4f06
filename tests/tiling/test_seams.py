"""Tiled against whole."""

import itertools

import dask.array as da
import numpy as np
import pytest
import scenes
import zarr
from scipy import ndimage

import napari_deconv as nd
from napari_deconv._solvers import SOLVERS


def two_halves(shape, rng):
    """Tissue whose right half is ten times brighter."""
    scene = scenes.tissue(shape, rng)
    scene[..., shape[-1] // 2 :] *= 10
    return scene


def limit_for(plan):
    return 0.005 if plan.solvers[0].name == "richardson-lucy" else 0.01


def assert_seamless(image, psf, solver, tile, **options):
    whole = nd.plan(image, psf, solver, **options)
    tiled = nd.plan(image, psf, solver, tile=tile, **options)
    assert (whole.tiles, whole.solvers) == (1, tiled.solvers) and tiled.tiles > 1
    expected, found = whole.run().data, tiled.run().data
    limit = limit_for(whole)
    dim = (..., slice(image.shape[-1] // 2))
    assert nd.relative_error(found, expected) <= limit
    assert nd.relative_error(found[dim], expected[dim]) <= limit


@pytest.mark.parametrize("solver", SOLVERS)
def test_tiles_agree_in_2d(solver):
    case = scenes.record(two_halves, (150, 220), scenes.gaussian((2, 2), (15, 15)), 5000)
    assert_seamless(case.image, case.psf, solver, (75, 74))


@pytest.mark.parametrize(
    "solver",
    [
        nd.RichardsonLucy(25),
        nd.Cauchy(25),
        nd.Wiener(0.003),
        nd.TotalVariation(1, iterations=25),
        nd.GradientDescent(25, 0.003),
        nd.GradientDescent(ridge=0.003),
    ],
    ids=repr,
)
def test_tiles_agree_in_3d_with_z_split(solver):
    case = scenes.record(two_halves, (44, 24, 110), scenes.widefield((9, 15, 15)), 5000)
    assert_seamless(case.image, case.psf, solver, (22, 24, 37))


@pytest.mark.parametrize("boundary", ["reflect", "edge", "zero", "periodic"])
@pytest.mark.parametrize(
    "solver",
    [nd.RichardsonLucy(20), nd.Wiener(0.01), nd.TotalVariation(5, iterations=40)],
    ids=lambda s: s.name,
)
def test_outer_edges_keep_the_boundary(boundary, solver):
    case = scenes.record(two_halves, (120, 160), scenes.gaussian((1.5, 1.5), (9, 9)), 5000)
    assert_seamless(case.image, case.psf, solver, (40, 54), boundary=boundary)


def test_no_halo_leaves_seams():
    """So the tests above can fail."""
    case = scenes.record(two_halves, (120, 160), scenes.gaussian((2, 2), (15, 15)), 5000)
    with pytest.raises(AssertionError):
        assert_seamless(case.image, case.psf, nd.RichardsonLucy(20), (40, 54), halo=0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_preview_matches_the_full_run(solver):
    case = scenes.record(scenes.tissue, (130, 140), scenes.gaussian((1.5, 1.5), (9, 9)), 2000)
    plan = nd.plan(np.stack([case.image, case.image[::-1]]), case.psf, solver)
    region = (slice(1, 2), slice(50, 80), slice(None, 30))
    assert nd.relative_error(plan.preview(region).data, plan.run().data[region]) < limit_for(plan)


class Counting:
    def __init__(self, shape):
        self.shape, self.dtype = shape, np.dtype(float)
        self.values, self.writes = np.zeros(shape), np.zeros(shape, int)

    def __setitem__(self, region, values):
        self.values[region] = values
        self.writes[region] += 1


@pytest.mark.parametrize("seed", range(24))
def test_every_voxel_is_written_once_and_from_the_right_neighbours(seed):
    """One plain Richardson-Lucy iteration reaches one radius, so its tiles are exact."""
    rng = np.random.default_rng(seed)
    spatial = "ZYX"[seed % 3 :]
    axes = "".join(rng.permutation([*spatial, *"TC"[: rng.integers(3)]]))
    shape = tuple(int(rng.integers(1, 14 if a in spatial else 3)) for a in axes)
    image = rng.random(shape)
    psf = scenes.gaussian([2] * len(spatial), rng.integers(1, 6, len(spatial)))
    chunks = tuple(int(rng.integers(1, n + 1)) for n in shape)
    source = [image, da.from_array(image, chunks), zarr.array(image, chunks=chunks)][
        rng.integers(3)
    ]
    boundary, mode = [
        ("periodic", "wrap"),
        ("reflect", "reflect"),
        ("edge", "nearest"),
        ("zero", "constant"),
    ][seed % 4]
    sizes = [n for a, n in zip(axes, shape, strict=True) if a in spatial]
    tile = [int(rng.integers(-(-n // 3), n + 3)) for n in sizes]
    out = Counting(shape)
    solver = nd.RichardsonLucy(1, background=0)
    nd.deconvolve(source, psf, solver, axes=axes, boundary=boundary, tile=tile, out=out)
    assert (out.writes == 1).all()
    spread = np.expand_dims(psf, [i for i, a in enumerate(axes) if a not in spatial])
    padded = np.pad(image, 3, {"reflect": "symmetric", "nearest": "edge"}.get(mode, mode))
    expected = ndimage.correlate(padded, spread)[(slice(3, -3),) * len(shape)]
    np.testing.assert_allclose(out.values, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("chunks", "tile"), itertools.product([(1, 40, 40), (4, 7, 9)], [None, (3, 25, 25)])
)
def test_lazy_and_eager_results_are_equal(rng, chunks, tile):
    image = rng.poisson(80, (2, 6, 40, 40)).astype(np.uint16)
    psfs = [scenes.gaussian((1, s, s), (3, 5, 5)) for s in (1, 2)]
    options = {"axes": "CZYX", "tile": tile, "solver": nd.RichardsonLucy(3)}
    lazy = nd.deconvolve(da.from_array(image, (1, *chunks)), psfs, **options)
    assert isinstance(lazy, da.Array) and lazy.dtype == np.float32
    np.testing.assert_array_equal(lazy.compute(), nd.deconvolve(image, psfs, **options))


def test_conjugate_directions_that_stop_early_warn_of_seams():
    solver = nd.GradientDescent(10, 0.001, conjugate=True)
    with pytest.warns(nd.DeconvWarning, match="may leave seams"):
        nd.plan(np.ones((40, 40)), np.ones((3, 3)), solver, tile=20)
