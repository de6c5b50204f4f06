"""Compare the widefield model with the `psfmodels` package, and time the models.

`psfmodels` is under the GPL, so it is only an oracle here and no dependency. It may live in
another environment:

    python benchmarks/psf_models.py [--oracle-python PATH]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import napari_deconv as nd

ORACLE = """
import json, sys, time, numpy, psfmodels
start = time.perf_counter()
psf = psfmodels.make_psf(**json.loads(sys.argv[1]))
print(time.perf_counter() - start)
numpy.save(sys.argv[2], psf)
"""
# Name: NA, immersion index, sample index, depth, Z step, pixel.
CASES = {
    "air 0.75": (0.75, 1.0, 1.0, 0, 0.4, 0.16),
    "air 0.95, watery sample": (0.95, 1.0, 1.33, 0, 0.25, 0.1),
    "water 1.2": (1.2, 1.33, 1.33, 0, 0.2, 0.08),
    "oil 1.4": (1.4, 1.515, 1.515, 0, 0.15, 0.065),
    "oil 1.4, 10 µm into 1.45": (1.4, 1.515, 1.45, 10, 0.15, 0.065),
    "oil 1.3, 5 µm into water": (1.3, 1.515, 1.33, 5, 0.15, 0.065),
}
PLANES, SIDE = 41, 65


def oracle(python, **settings):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "psf.npy"
        command = [python, "-c", ORACLE, json.dumps(settings), str(path)]
        seconds = float(subprocess.run(command, check=True, capture_output=True).stdout)
        return np.load(path), seconds


def correlation(python, case, model):
    na, immersion, sample, depth, step, pixel = case
    ours = nd.psf.widefield(
        na=na,
        wavelength=520,
        immersion_index=immersion,
        sample_index=sample,
        depth=depth,
        voxel_size=(step, pixel, pixel),
        shape=(PLANES, SIDE, SIDE),
        vectorial=model == "vectorial",
    )
    settings = {"NA": na, "wvl": 0.52, "ni": immersion, "ni0": immersion, "ns": sample}
    settings |= {"pz": depth, "dxy": pixel, "model": model}
    # The oracle leaves the focus where depth moves it, so its brightest plane is found first.
    search = np.arange(0, 2 * depth + 0.01, 0.02)
    focus = search[oracle(python, z=search.tolist(), nx=5, **settings)[0][:, 2, 2].argmax()]
    planes = focus + (np.arange(PLANES) - PLANES // 2) * step
    theirs, _ = oracle(python, z=planes.tolist(), nx=SIDE, **settings)
    return np.corrcoef(ours.data.ravel(), theirs.ravel())[0, 1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--oracle-python", default=sys.executable)
    python = parser.parse_args().oracle_python

    worst = 1.0
    print("| objective | scalar | vectorial |\n|---|---|---|")
    for name, case in CASES.items():
        scores = [correlation(python, case, model) for model in ("scalar", "vectorial")]
        worst = min(worst, *scores)
        print(f"| {name} | {scores[0]:.4f} | {scores[1]:.4f} |")

    _, reference = oracle(python, z=64, nx=128, dz=0.2, dxy=0.065, NA=1.4, wvl=0.52, ns=1.515)
    print(f"\n64×128×128, vectorial. psfmodels: {reference:.2f} s")
    for model in (nd.psf.widefield, nd.psf.confocal):
        start = time.perf_counter()
        model(
            na=1.4,
            wavelength=520,
            immersion_index=1.515,
            voxel_size=(0.2, 0.065, 0.065),
            shape=(64, 128, 128),
        )
        seconds = time.perf_counter() - start
        print(f"{model.__name__}: {seconds:.2f} s, {seconds / reference:.2f} of that")
    return worst < 0.99


if __name__ == "__main__":
    sys.exit(main())
