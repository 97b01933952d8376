"""Choosing between the fused kernels and PyTorch, and between devices, and setting the process up for it."""

import ctypes
import os
import platform
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from ampfit.dsp.blas import one_blas_thread
from ampfit.errors import TrainingError
from ampfit.kernels.threads import available_cpus
from ampfit.models.family import NO_KERNELS
from ampfit.training.job import Job

Started = TypeVar("Started")


@dataclass(frozen=True)
class Backend:
    fused: bool
    device: str
    threads: int

    @property
    def name(self) -> str:
        return "fused" if self.fused else f"torch-{self.device}"


@contextmanager
def started(
    job: Job, obstacle: str | None, begin: Callable[[Backend], Started]
) -> Iterator[tuple[Backend, Started]]:
    """Train inside this block. It sets the process's threads and seeds, and puts them back afterwards.

    `begin` sets up a stepper and tries it. If that fails on a GPU, it is called again for the CPU.
    """
    # The optimiser's matrices are tiny, and idle BLAS threads would spin against the kernels' own.
    with memory_explained(job.label), one_blas_thread(), ExitStack() as stack:

        def begin_on(backend: Backend) -> tuple[Backend, Started]:
            if not backend.fused:
                stack.enter_context(_torch_settings(backend.device, backend.threads))
            return backend, begin(backend)

        backend = choose_backend(job, obstacle)
        try:
            begun = begin_on(backend)
        except Exception as error:
            if backend.device == "cpu" or _lacks_memory(error):
                raise
            reason = str(error).strip().partition("\n")[0][:200].rstrip(".")
            job.say(f"{backend.device} failed to start ({reason}). Training on the CPU instead.")
            begun = begin_on(_backend_on("cpu", job, obstacle))
        yield begun


def choose_backend(job: Job, obstacle: str | None) -> Backend:
    """`obstacle` says why the fused kernels cannot train the model, if they cannot."""
    device: str = job.runtime.device
    backend = job.runtime.backend
    if device == "auto":
        gpu = None if backend == "fused" else _likely_gpu()
        needs_torch = backend == "torch" or obstacle
        device = available_devices()[0] if gpu and needs_torch else "cpu"
        if gpu and not needs_torch:
            job.say(f"training on the CPU, with the fused kernels. For the GPU, add device={gpu}.")
    elif device != "cpu" and device not in available_devices():
        raise TrainingError(
            f"device={device}, but PyTorch finds no such device here. Use device=cpu, or install "
            "a PyTorch that supports it."
        )
    return _backend_on(device, job, obstacle)


def _backend_on(device: str, job: Job, obstacle: str | None) -> Backend:
    runtime, threads = job.runtime, job.runtime.threads or available_cpus()
    if runtime.backend == "torch":
        return Backend(False, device, threads)
    obstacle = obstacle or (f"they run on the CPU, not on {device}" if device != "cpu" else None)
    if obstacle and runtime.backend == "fused":
        raise TrainingError(f"{job.label}: the fused kernels cannot be used: {obstacle}. Set backend=auto.")
    if obstacle:
        why = "" if obstacle == NO_KERNELS else f", not the fused kernels: {obstacle}"
        job.say(f"training with PyTorch on {device}{why}.")
    return Backend(not obstacle, device, threads)


def available_devices() -> list[str]:
    """Best first."""
    import torch

    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    return [device for device, available in present.items() if available]


@contextmanager
def _torch_settings(device: str, threads: int) -> Iterator[None]:
    """PyTorch's settings and generators belong to the whole process, so they are put back after training."""
    import torch

    cudnn = torch.backends.cudnn
    before = torch.get_num_threads(), cudnn.deterministic, cudnn.allow_tf32
    gpu: Any = {"cuda": torch.cuda, "mps": torch.mps}.get(device)
    gpu_state = gpu and gpu.get_rng_state()
    torch.set_num_threads(threads)
    if device == "cuda":
        # The same seed must give the same weights, and TF32's 10 bits are too few for audio.
        cudnn.deterministic, cudnn.allow_tf32 = True, False
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        if gpu:
            gpu.set_rng_state(gpu_state)
        torch.set_num_threads(before[0])
        if device == "cuda":
            cudnn.deterministic, cudnn.allow_tf32 = before[1:]


def _likely_gpu() -> str | None:
    """Asking PyTorch costs three seconds, so look for a driver."""
    if platform.system() == "Darwin":
        return "mps" if platform.machine() == "arm64" else None
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return "cuda" if os.access("/dev/kfd", os.F_OK) else None  # ROCm, which PyTorch also calls cuda
    return "cuda"


@contextmanager
def memory_explained(label: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not _lacks_memory(error):
            raise
        on_gpu = any(word in str(error) for word in ("CUDA", "HIP", "MPS"))
        raise TrainingError(
            f"{label}: {'the GPU is ' if on_gpu else ''}out of memory. Lower training.batch or "
            f"training.window_seconds, or choose a smaller model{' or device=cpu' if on_gpu else ''}."
        ) from error


def _lacks_memory(error: BaseException) -> bool:
    """PyTorch has an exception class for this only on CUDA, so the message is read too."""
    is_stated = re.search("out of memory|can't allocate memory|not enough memory", str(error))
    return bool(is_stated) or isinstance(error, MemoryError) or isinstance(error.__cause__, MemoryError)
