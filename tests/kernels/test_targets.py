"""The kernels' own tests again, compiled for other processors."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.codegen import get_host_cpu_features

TESTS = Path(__file__).parents[1]
TARGETS = {"avx2": ("haswell", "+avx,+avx2,+fma", 8), "generic": ("generic", "", 4)}


@pytest.mark.services
@pytest.mark.parametrize("target", TARGETS)
def test_the_kernels_are_right_on_another_target(target, tmp_path):
    name, features, lanes = TARGETS[target]
    if not set(filter(None, features.split(","))) <= set(get_host_cpu_features().split(",")):
        pytest.skip(f"this processor cannot run {target}")
    chosen = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}

    def python(*arguments):
        done = subprocess.run(
            [sys.executable, *arguments], env=os.environ | chosen, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout

    assert int(python("-c", "from ampfit.kernels.simd.values import LANES; print(LANES)")) == lanes
    files = [TESTS / "kernels" / "test_simd.py", *TESTS.glob("*/test_wavenet_*.py")]
    python("-m", "pytest", "-q", "-p", "no:cacheprovider", *files)
    python(
        "-m", "pytest", "-q", "-p", "no:cacheprovider", TESTS / "models/test_streams.py", "-k", "as_pytorch"
    )
