"""Working with any `nn.Module`: its weights as one vector, checks that it is causal, and its stream."""

import operator
import random
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from ampfit.audio.signal import Samples
from ampfit.errors import AmpfitError, ConfigError, FormatError
from ampfit.models.family import Shapes, Weights, check_playable
from ampfit.models.model import flatten, unflatten
from ampfit.models.module_family import ModuleSpec

LONGEST_MEASURED = 2**15  # samples of the past that a module gets if it states no receptive field
_SHORTEST_CONTEXT = 64
_COMPARED = 256  # how many of the newest samples of two outputs are compared
_SAME, _NEARLY_SAME, _ROUNDING = 1e-4, 1e-2, 2e-5  # tolerances, relative to the output's level
_BLOCK_SAMPLES = 2**16


class NamedWeights(nn.Module):
    """Holds a parameter for each dotted name."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__()
        for name, shape in shapes.items():
            owner: nn.Module = self
            *path, leaf = name.split(".")
            for step in path:
                if not hasattr(owner, step):
                    owner.add_module(step, nn.Module())
                owner = owner.get_submodule(step)
            owner.register_parameter(leaf, nn.Parameter(torch.zeros(shape)))


class Scaled(nn.Module):
    """The spec's own module, between its input and output levels."""

    def __init__(self, spec: ModuleSpec) -> None:
        super().__init__()
        # Always from one seed, so that whatever it draws but does not store is the same each time.
        with explaining_errors(spec.name):
            self.inner, self._spec = seeded(spec.build, 0), spec
        if list(shapes_of(self.inner).items()) != list(spec.tensors.items()):
            raise FormatError(f"{spec.name} no longer has the tensors that were stored. Train it again.")

    def forward(self, dry: Tensor) -> Tensor:
        before, after = self._spec.before, self._spec.after
        with explaining_errors(self._spec.name):
            output: Tensor = self.inner(dry * before.gain + before.offset)
        return output * after.gain + after.offset


def _loaded(spec: ModuleSpec, weights: Weights) -> Scaled:
    module = Scaled(spec).eval()
    load_weights(module, flatten(spec, weights))
    return module


def initial_weights(spec: ModuleSpec, seed: int) -> dict[str, Samples]:
    return unflatten(spec, read_weights(seeded(spec.build, seed)))


def trained_context(spec: ModuleSpec, weights: Weights) -> int:
    return measured_context(_loaded(spec, weights).inner)


def examined(spec: ModuleSpec) -> ModuleSpec:
    with explaining_errors(spec.name):
        module = seeded(spec.build, 0)
        stated = stated_context(module, spec.name)
        spec = spec.model_copy(update={"tensors": shapes_of(module), "context_samples": stated or 0})
        check_playable(spec)
        context = _check_module(module, stated, spec.name)
    return spec.model_copy(update={"context_samples": context, "measured": stated is None})


def stored_tensors(module: nn.Module) -> dict[str, Tensor]:
    """Parameters, then persistent buffers. A shared one comes once."""
    kept = module.state_dict().keys()
    buffers = {name: each for name, each in module.named_buffers() if name in kept}
    return dict(module.named_parameters()) | buffers


def as_real(tensor: Tensor) -> Tensor:
    """A view without gradients, in which a complex number is two real ones."""
    return torch.view_as_real(tensor.detach().resolve_conj()) if tensor.is_complex() else tensor.detach()


def shapes_of(module: nn.Module) -> Shapes:
    return {name: tuple(as_real(tensor).shape) for name, tensor in stored_tensors(module).items()}


def joined(tensors: Iterable[Tensor]) -> Tensor:
    return torch.cat([as_real(tensor).reshape(-1).float() for tensor in tensors])


def spread(flat: Tensor, tensors: Iterable[Tensor]) -> None:
    """The inverse of `joined`, in place."""
    views = [as_real(tensor) for tensor in tensors]
    for view, piece in zip(views, flat.split([view.numel() for view in views]), strict=True):
        view.copy_(piece.view(view.shape))


def read_weights(module: nn.Module) -> Samples:
    return joined(stored_tensors(module).values()).cpu().numpy()


def load_weights(module: nn.Module, flat: Samples) -> None:
    tensors = list(stored_tensors(module).values())
    spread(torch.tensor(flat, device=tensors[0].device), tensors)


def seeded(build: Callable[[], nn.Module], seed: int) -> nn.Module:
    """Built with every usual generator seeded, and then put back as it was."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    try:
        with torch.random.fork_rng(devices=[]):
            for set_seed in (random.seed, np.random.seed, torch.default_generator.manual_seed):
                set_seed(seed % 2**32)
            return build()
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)


@contextmanager
def explaining_errors(name: str) -> Iterator[None]:
    """One message for a fault in the network's code, with the line of it where that is known."""
    try:
        yield
    except AmpfitError:
        raise
    except (Exception, SystemExit) as error:
        cause: BaseException = error
        while type(cause).__module__.startswith("hydra") or isinstance(cause, ImportError):
            if cause.__cause__ is None:
                break
            cause = cause.__cause__
        # The files of a workspace are compiled under their relative names.
        frames = traceback.extract_tb(cause.__traceback__)
        own = [f for f in frames if f.filename.endswith(".py") and not Path(f.filename).is_absolute()]
        place = f" in {own[-1].filename}, line {own[-1].lineno}" if own else ""
        reason = " ".join(str(cause).split())[:300].rstrip(".")
        raise ConfigError(
            f"{name} failed{place}: {type(cause).__name__}: {reason}. Mend its code or its settings."
        ) from cause


@contextmanager
def _one_thread() -> Iterator[None]:
    """Every other stream plays on one thread too, so their speeds compare fairly."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def stated_context(module: nn.Module, name: str) -> int | None:
    field = getattr(module, "receptive_field", None)
    field = field() if callable(field) else field
    if field is None:
        return None
    if not hasattr(field, "__index__") or field < 1:
        raise ConfigError(
            f"{name} has a receptive_field of {field!r:.40}. Give a whole number of samples, from 1."
        )
    return operator.index(field) - 1


@_one_thread()
@torch.random.fork_rng(devices=[])  # dropout draws from the caller's generator
def _check_module(module: nn.Module, stated: int | None, name: str) -> int:
    """Refuse a module that cannot model a device block by block, or give its context. It alters weights."""
    _check_tensors(module, name)
    with torch.no_grad():
        for parameter in map(as_real, module.parameters()):  # a weight that starts at zero would hide a fault
            parameter += (parameter == 0) * 0.05 * _noise(*parameter.shape)
        module.eval()
        _check_outputs(module, _noise(2, 1, 2 * (stated or 0) + 4099), name)
        context = measured_context(module) if stated is None else stated
        dry = _noise(1, 1, 2 * max(context, 1024) + _COMPARED + 1)
        whole = module(dry.clone())
        if not _agree(module(dry[..., 1:].clone()), whole, _NEARLY_SAME):
            raise ConfigError(
                f"{name} gives another output when the signal starts a sample later, so it cannot play block "
                "by block. Remove strides, pooling and whatever depends on the place in the signal."
            )
        from_context = module(dry[..., -context - _COMPARED :])
        if stated is not None and not _agree(from_context, whole, 10 * _SAME):
            raise ConfigError(
                f"{name} states a receptive_field of {stated + 1:,}, but hears further back. Correct it, or "
                "remove it to have it measured."
            )
    module.train()(_noise(2, 1, 1024)).square().mean().backward()
    return context


def _check_tensors(module: nn.Module, name: str) -> None:
    if not any(parameter.requires_grad for parameter in module.parameters()):
        raise ConfigError(
            f"{name} has no parameters to train. Keep its layers in attributes or an nn.ModuleList."
        )
    for key, tensor in stored_tensors(module).items():
        stored = as_real(tensor).float()
        whole = not (tensor.is_floating_point() or tensor.is_complex())
        if not stored.isfinite().all() or (whole and not stored.to(tensor.dtype).equal(tensor)):
            raise ConfigError(
                f"{name} has values in '{key}' that finite 32-bit floats cannot store. If it is a constant, "
                "register it with persistent=False."
            )


def _check_outputs(module: nn.Module, dry: Tensor, name: str) -> None:
    output = module(dry.clone())
    if not isinstance(output, Tensor) or output.shape != dry.shape:
        got = (
            f"the shape {tuple(output.shape)}" if isinstance(output, Tensor) else f"a {type(output).__name__}"
        )
        raise ConfigError(
            f"{name} maps the shape {tuple(dry.shape)} to {got}. It must map (batch, 1, samples) to one "
            "tensor of the same shape: pad its convolutions on the left."
        )
    if not output.isfinite().all():
        raise ConfigError(f"{name} turns noise into values that are not finite. Check how its weights start.")
    rounding = _ROUNDING * output.abs().max()
    if (module(dry.clone()) - output).abs().max() > rounding:
        raise ConfigError(
            f"{name} maps the same input differently each time, even in eval mode. Keep no state between "
            "calls: ampfit gives it the past that it needs."
        )
    for cut in (dry.shape[-1] // 2, dry.shape[-1] // 2 + 1):  # one of them is inside any frame
        changed = dry.clone()
        changed[..., cut:] *= -2
        early = ((module(changed) - output)[..., :cut].abs() > rounding).any(dim=0)[0].nonzero()
        if len(early):
            raise ConfigError(
                f"{name} looks ahead: its output depends on input up to {cut - int(early[0]):,} samples "
                "later, which no live player has. Pad on the left only, and use no bidirectional layer and "
                "no normalisation over time."
            )


@_one_thread()
@torch.no_grad()
def measured_context(module: nn.Module) -> int:
    """The power of two past which more history no longer changes the output, for loud or quiet noise."""
    dry = _noise(2, 1, LONGEST_MEASURED + _COMPARED) * torch.tensor([1.0, 0.05]).view(2, 1, 1)
    whole, context = module(dry.clone()), _SHORTEST_CONTEXT
    while context < LONGEST_MEASURED:
        if _agree(module(dry[..., -context - _COMPARED :].clone()), whole, _SAME):
            break
        context *= 2
    return context


def _agree(first: Tensor, second: Tensor, tolerance: float) -> bool:
    first, second = first[..., -_COMPARED:], second[..., -_COMPARED:]
    allowed = tolerance * second.std(dim=-1, keepdim=True) + 2e-6 * second.abs().max()
    return bool(((first - second).abs() <= allowed).all())


def _noise(*shape: int) -> Tensor:
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


class ModuleStream:
    """Plays the context again before each block, so short blocks are costly."""

    def __init__(self, spec: ModuleSpec, weights: Weights, sample_rate: int, as_played: bool) -> None:
        self._module = _loaded(spec, weights)
        self._past = np.zeros(max(spec.context_samples, _SHORTEST_CONTEXT), np.float32)

    @_one_thread()
    @torch.no_grad()
    def process(self, dry: Samples, out: Samples) -> None:
        block = max(_BLOCK_SAMPLES, len(self._past))
        for start in range(0, len(dry), block):
            signal = np.concatenate([self._past, dry[start : start + block]])
            output = self._module(torch.from_numpy(signal)[None, None])
            out[start : start + block] = output[0, 0, len(self._past) :].numpy()
            self._past[:] = signal[-len(self._past) :]

    def reset(self) -> None:
        self._past.fill(0)
