import shlex

import numpy as np
import pytest
from scipy import ndimage
from typer.testing import CliRunner

import napari_deconv as nd
from napari_deconv._cli.app import app


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def invoke(line, code=0):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code in np.ravel(code), result.output
        return result

    return invoke


@pytest.fixture
def cells(rng):
    spots = 30000.0 * (rng.random((2, 6, 40, 44)) < 0.005)
    counts = rng.poisson(ndimage.gaussian_filter(spots, (0, 1, 1.3, 1.3)) + 20).astype(np.uint16)
    optics = nd.Optics(modality="confocal", na=1.2, immersion_index=1.33, emission=(460, 600))
    return nd.Image(counts, "CZYX", {"Z": 0.25, "Y": 0.08, "X": 0.08}, optics, ["DAPI", "RFP"])
