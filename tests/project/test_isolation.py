"""What the package needs of its machine, and what it leaves there."""

import os
import subprocess
import sys

RUN_A_MODEL = """
import numpy as np
from stillheart.anatomy.networks import slice_probabilities
assert slice_probabilities(np.ones((1, 32, 32))).shape == (1, 32, 32, 4)
"""
NOWHERE_TO_CACHE = """
import numpy as np
from numba.core import caching
caching._CacheLocator.ensure_cache_path = lambda self: open("/nonexistent/cache", "w")
from stillheart.acquisition.pilot_tone import _waves
assert np.allclose(_waves(np.array([0.25]), 4), [[1, 1j, -1, -1j]], atol=1e-6)
"""


def run(code, home):
    names = {"ORT_DISABLE_TELEMETRY", "XDG_CACHE_HOME", "CI"}
    environment = {name: value for name, value in os.environ.items() if name not in names} | {"HOME": str(home)}
    return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)


def test_running_a_model_makes_no_telemetry_store(tmp_path):
    assert run(RUN_A_MODEL, tmp_path).stderr == ""
    assert list(tmp_path.rglob("*Microsoft*")) == []


def test_kernels_run_with_no_folder_to_cache_them_in(tmp_path):
    assert run(NOWHERE_TO_CACHE, tmp_path).stderr == ""
