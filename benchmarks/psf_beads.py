"""How well `from_beads` finds the width of a known PSF, by bead size and brightness.

python benchmarks/psf_beads.py
"""

import sys
from pathlib import Path

import numpy as np

import napari_deconv as nd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "psf"))
from test_beads import VOXEL, bead_field, true_fwhm


def main():
    rng = np.random.default_rng(1)
    print("| PSF | bead (µm) | photons at the peak | kept of 9 | worst error | uncorrected |")
    print("|---|---|---|---|---|---|")
    for model in (nd.psf.widefield, nd.psf.confocal):
        for diameter in (0.1, 0.2):
            for peak in (20, 100, 3000):
                field, _ = bead_field(rng, model, diameter, peak)
                runs = [
                    nd.psf.from_beads(field, voxel_size=VOXEL, bead_diameter=d)
                    for d in (diameter, 0)
                ]
                errors = [f"{np.abs(run.fwhm / true_fwhm(model) - 1).max():.1%}" for run in runs]
                cells = [model.__name__, diameter, peak, runs[0].status.count("kept"), *errors]
                print(f"| {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    main()
