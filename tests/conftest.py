from pathlib import Path

import numpy as np
import pytest

REAL_FILES = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def real_files():
    """The folder of files from real instruments, which are not part of the project."""
    if not REAL_FILES.is_dir():
        pytest.skip("the real microscope files (../shared/data) are not here")
    return REAL_FILES
