"""The kernels' own tests again, compiled for other processors."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.codegen import get_host_cpu_features

TESTS = Path(__file__).parents[1]
TARGETS = {"avx2": ("haswell", "+avx,+avx2,+fma", 8), "generic": ("generic", "", 4)}
REGISTER_FILES = {"avx512": (16, 32), "neon": (4, 32)}
FILES = [
    *TESTS.glob("*/test_wavenet_*.py"),
    *(TESTS / "training" / f"test_{n}.py" for n in ("optimizers", "loss")),
]
PYTEST = ["-q", "-p", "no:cacheprovider"]

# values.py runs first, alone, so that every other module imports the changed constants.
WITH_REGISTER_FILE = """
import importlib.util, sys, pytest, ampfit.kernels
name = "ampfit.kernels.simd.values"
found = importlib.util.spec_from_file_location(name, ampfit.kernels.__path__[0] + "/simd/values.py")
values = sys.modules[name] = importlib.util.module_from_spec(found)
found.loader.exec_module(values)
values.LANES, values.REGISTERS = int(sys.argv[1]), int(sys.argv[2])
values.VECTOR = values.ir.VectorType(values.FLOAT, values.LANES)
import ampfit.kernels.simd as simd
assert (simd.LANES, simd.REGISTERS) == (int(sys.argv[1]), int(sys.argv[2]))
sys.exit(pytest.main(sys.argv[3:]))
"""


def python(environment, *arguments):
    done = subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.mark.services
@pytest.mark.parametrize("target", TARGETS)
def test_the_kernels_are_right_on_another_target(target, tmp_path):
    name, features, lanes = TARGETS[target]
    if not set(filter(None, features.split(","))) <= set(get_host_cpu_features().split(",")):
        pytest.skip(f"this processor cannot run {target}")
    chosen = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    assert int(python(chosen, "-c", "from ampfit.kernels.simd.values import LANES; print(LANES)")) == lanes
    python(chosen, "-m", "pytest", *PYTEST, TESTS / "kernels" / "test_simd.py", *FILES)
    python(chosen, "-m", "pytest", *PYTEST, TESTS / "models/test_streams.py", "-k", "as_pytorch")


@pytest.mark.services
@pytest.mark.parametrize("target", REGISTER_FILES)
def test_the_kernels_are_right_with_another_targets_lanes_and_tiles(target, tmp_path):
    """LLVM makes vectors of any width from this processor's own."""
    shape = map(str, REGISTER_FILES[target])
    python({"NUMBA_CACHE_DIR": str(tmp_path)}, "-c", WITH_REGISTER_FILE, *shape, *PYTEST, *FILES)
