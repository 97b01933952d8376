"""The processor that Numba compiles for: the host, or what NUMBA_CPU_NAME and NUMBA_CPU_FEATURES say."""

from llvmlite.binding import get_process_triple
from numba.core import config
from numba.core.codegen import get_host_cpu_features


def register_file(architecture: str, features: str) -> tuple[int, int]:
    """Floats in one vector register, and how many such registers there are."""
    enabled = features.split(",")
    if "+avx512f" in enabled:
        return 16, 32
    if "+avx" in enabled or "+avx2" in enabled:
        return 8, 16
    return (4, 32) if architecture == "aarch64" else (4, 16)


ARCHITECTURE: str = get_process_triple().split("-")[0].replace("arm64", "aarch64")
LANES, REGISTERS = register_file(
    ARCHITECTURE, get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)
