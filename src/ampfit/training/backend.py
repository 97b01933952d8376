"""Choosing between the fused kernels and PyTorch, without importing the one that is not needed."""

import ctypes
import os
import platform
import sys
from dataclasses import dataclass
from importlib import import_module

from ampfit.config.runtime import Runtime
from ampfit.errors import TrainingError
from ampfit.kernels.threads import available_cpus
from ampfit.models.passes import Passes
from ampfit.models.scaling import NetworkSpec
from ampfit.training.progress import announce
from ampfit.training.runner import Runner
from ampfit.training.windows import Shape


@dataclass(frozen=True)
class Backend:
    fused: bool
    device: str
    threads: int

    @property
    def name(self) -> str:
        return "fused" if self.fused else f"torch-{self.device}"

    def runner(self, spec: NetworkSpec, shape: Shape, as_played: bool = False) -> Runner:
        return Runner(self._passes(spec, shape, as_played), shape)

    def _passes(self, spec: NetworkSpec, shape: Shape, as_played: bool) -> Passes:
        if not self.fused:
            from ampfit.training.torch_passes import torch_passes

            return torch_passes(spec, self.device, self.threads, as_played)
        if spec.kind == "wavenet":
            from ampfit.models.wavenet_fused import FusedWaveNet

            return FusedWaveNet(spec, shape.batch, shape.chunk, self.threads, as_played)
        from ampfit.models.recurrent_fused import FusedRecurrent

        return FusedRecurrent(spec, shape.batch, shape.chunk, self.threads, as_played)


def choose_backend(runtime: Runtime, spec: NetworkSpec, label: str) -> Backend:
    threads, device = runtime.threads or available_cpus(), _device(runtime)
    if runtime.backend == "torch":
        return Backend(False, device, threads)
    obstacle = f"they run on the CPU, not on {device}" if device != "cpu" else _obstacle(spec)
    if obstacle is None:
        return Backend(True, device, threads)
    if runtime.backend == "fused":
        raise TrainingError(f"{label}: the fused kernels cannot be used: {obstacle}. Set backend=auto.")
    remedy = (
        "device=cpu uses them, and is often as fast" if device != "cpu" else "This is several times slower"
    )
    announce(label, f"training with PyTorch, not the fused kernels: {obstacle}. {remedy}.")
    return Backend(False, device, threads)


def _device(runtime: Runtime) -> str:
    if runtime.device == "cpu":
        return "cpu"
    if runtime.device == "auto" and (runtime.backend == "fused" or not _may_have_gpu()):
        return "cpu"
    from ampfit.training.torch_passes import available_devices

    devices = available_devices()
    if runtime.device == "auto":
        return devices[0]
    if runtime.device not in devices:
        raise TrainingError(
            f"device={runtime.device}, but PyTorch finds no such device here. Use device=cpu, or install "
            "a PyTorch that supports it."
        )
    return runtime.device


def _may_have_gpu() -> bool:
    """Asking PyTorch costs three seconds, so look for a driver first."""
    if platform.system() == "Darwin":
        return True
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return os.access("/dev/kfd", os.F_OK)  # ROCm, which PyTorch also calls cuda
    return True


def _obstacle(spec: NetworkSpec) -> str | None:
    if spec.kind == "recurrent" and (spec.layers > 1 or spec.initial_state):
        return "they train one recurrent layer, with no stored initial state"
    if spec.kind == "wavenet" and any(array.negative_slope < 0 for array in spec.arrays):
        return "they train no LeakyReLU whose slope is below zero"
    try:
        import_module(f"ampfit.models.{spec.kind}_fused")
    except (ImportError, OSError) as error:
        return f"they failed to load ({error})"
    return None
