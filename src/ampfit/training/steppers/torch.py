"""A training step in ordinary PyTorch, for any module, any batches and any loss, on any device.

The loss, the clipping and the optimiser stay on the device, and the next batch is sent while it works. A step
never reads a value back, since that would make the host wait.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from ampfit.audio.signal import Samples
from ampfit.config.training import Recipe
from ampfit.models.family import Matrix, layer_matrices
from ampfit.models.modules import as_real, joined, spread, stored_tensors
from ampfit.training.backend import Backend
from ampfit.training.checkpoint import Arrays
from ampfit.training.loop import Budget, Step
from ampfit.training.optimizers import Descent, Numerics

# Given its number and the run's progress, a batch. It runs on another thread, and must be deterministic.
Batches = Callable[[int, float], Sequence[NDArray[Any] | Tensor]]
Objective = Callable[[nn.Module, Sequence[Tensor], Step], Tensor]  # the loss of a batch

_JACOBI_ROUNDS = 16
_GPUS: dict[str, Any] = {"cuda": torch.cuda, "mps": torch.mps}


class TorchStepper:
    """Trains `module` from the weights that it has. Its flat weights are those of `modules.read_weights`.

    `matrices` replaces SOAP's usual matrix for each layer.
    """

    def __init__(
        self,
        module: nn.Module,
        batches: Batches,
        objective: Objective,
        recipe: Recipe,
        budget: Budget,
        backend: Backend,
        matrices: Sequence[Matrix] = (),
    ) -> None:
        self.cheap_to_read, self._device = backend.device == "cpu", backend.device
        self._objective, self._budget, self._recipe = objective, budget, recipe
        trained = {name: each for name, each in module.named_parameters() if each.requires_grad}
        first = joined(trained.values()).cpu().numpy()
        if not matrices or len(trained) < len(stored_tensors(module)):
            matrices = layer_matrices({name: tuple(as_real(each).shape) for name, each in trained.items()})

        self._module = module.to(self._device).train()
        self._parameters = [each for each in module.parameters() if each.requires_grad]
        self._send = partial(torch.tensor, device=self._device)
        eigh = torch.linalg.eigh if self.cheap_to_read else jacobi_eigh
        numerics = Numerics(torch, self._send, Tensor.contiguous, eigh)
        self._descent = Descent(first, matrices, recipe.optimizer, budget, numerics)
        self._loss_sum = torch.zeros((), device=self._device)
        self._prefetcher = _Prefetcher(batches, budget, self._device)

    def rehearse(self) -> None:
        """Take a step and undo it, so that a device which cannot train says so before training starts."""
        before = self.state()
        self.step(Step(0, 0.0))
        self.take_loss()
        self.load_state(before)

    def step(self, step: Step) -> None:
        # Dropout then depends on the step alone, so a checkpoint needs no generator.
        seed = (self._recipe.training.seed * 1_000_003 + step.index) % 2**63
        torch.default_generator.manual_seed(seed)
        if self._device in _GPUS:
            _GPUS[self._device].manual_seed(seed)
        loss = self._objective(self._module, self._prefetcher.batch(step), step)
        gradient = joined(torch.autograd.grad(loss, self._parameters, materialize_grads=True))
        norm = torch.linalg.vector_norm(gradient)
        if clip_norm := self._recipe.optimizer.clip_norm:
            gradient *= (clip_norm / norm).clamp(max=1)
        # While finishing, the player's sigmoid may overflow. That is not divergence: the step is left out.
        is_finite = norm.isfinite()
        self._loss_sum += loss.detach().where(is_finite, 0.0 if step.finishing else torch.nan)
        try:
            self._descent.update(gradient.where(is_finite, 0.0), step)
        except torch.linalg.LinAlgError:  # type: ignore[attr-defined]
            self._loss_sum += torch.nan
        spread(self._descent.weights, self._parameters)

    def take_loss(self) -> float:
        taken, self._loss_sum = self._loss_sum, torch.zeros_like(self._loss_sum)
        return float(taken)

    def weights(self) -> Samples:
        averages = iter(self._descent.average.split([as_real(each).numel() for each in self._parameters]))
        tensors = stored_tensors(self._module).values()
        return joined(next(averages) if _is_trained(each) else each for each in tensors).cpu().numpy()

    def state(self) -> Arrays:
        """Without buffers it is the fused stepper's state, so either can carry on from the other."""
        return {name: np.array(as_real(each).cpu().numpy(), order="C") for name, each in self._live().items()}

    def load_state(self, state: Arrays) -> None:
        for name, tensor in self._live().items():
            as_real(tensor).copy_(self._send(state[name]))
        spread(self._descent.weights, self._parameters)

    def _live(self) -> dict[str, Tensor]:
        tensors = stored_tensors(self._module).items()
        buffers = {f"buffer.{name}": each for name, each in tensors if not _is_trained(each)}
        return self._descent.arrays() | buffers


def _is_trained(tensor: Tensor) -> bool:
    return isinstance(tensor, nn.Parameter) and tensor.requires_grad


class _Prefetcher:
    """While one batch is in use, the next is on its way to the device, and a thread makes the one after."""

    def __init__(self, batches: Batches, budget: Budget, device: str) -> None:
        self._batches, self._budget, self._device = batches, budget, device
        self._maker = ThreadPoolExecutor(1, thread_name_prefix="ampfit-batches")
        self._making: dict[int, Future[list[Tensor]]] = {}
        self._sent: dict[int, list[Tensor]] = {}

    def batch(self, step: Step) -> list[Tensor]:
        per_batch, steps = self._budget.steps_per_batch, self._budget.steps
        number, chunk_index = divmod(step.index, per_batch)
        if chunk_index == 0:
            coming = [number, *(each for each in (number + 1, number + 2) if each * per_batch < steps)]
            for each in coming:
                if each not in self._sent and each not in self._making:
                    done = max(step.done, each * per_batch / steps)
                    self._making[each] = self._maker.submit(self._make, each, done)
            self._sent = {each: self._sent.get(each) or self._send(each) for each in coming[:2]}
        return self._sent[number]

    def _make(self, number: int, done: float) -> list[Tensor]:
        tensors = [torch.as_tensor(each) for each in self._batches(number, done)]
        return [each.pin_memory() for each in tensors] if self._device == "cuda" else tensors

    def _send(self, number: int) -> list[Tensor]:
        pinned = self._device == "cuda"
        return [each.to(self._device, non_blocking=pinned) for each in self._making.pop(number).result()]


def jacobi_eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Nearly `torch.linalg.eigh`, which makes CUDA wait for its status and which MPS lacks.

    Each round turns all pairs of directions at once, by Jacobi's angles. The directions are always
    orthogonal. SOAP keeps its covariances nearly diagonal, and its next refresh carries on from this one.
    """
    eye = torch.eye(matrices.shape[-1], device=matrices.device)
    directions, turned = eye.expand_as(matrices), matrices
    for _ in range(_JACOBI_ROUNDS):
        variances = turned.diagonal(0, 1, 2)
        gaps = variances[:, None] - variances[..., None]
        angles = (0.5 * torch.atan2(2 * turned, gaps.abs()) * torch.where(gaps < 0, -1.0, 1.0)).triu(1)
        angles = angles - angles.mT
        # Many large turns of one direction would undo each other.
        crowding = (angles.norm(dim=2, keepdim=True) / (torch.pi / 4)).clamp(min=1)
        small = angles / (8 * torch.maximum(crowding, crowding.mT))
        turn = eye + small @ (eye + small @ (eye / 2 + small / 6))  # the exponential, by scaling and squaring
        for _ in range(3):
            turn = turn @ turn
        directions = directions @ turn
        directions = directions @ (1.5 * eye - 0.5 * directions.mT @ directions)  # a Newton-Schulz step
        turned = directions.mT @ matrices @ directions
    variances, order = turned.diagonal(0, 1, 2).sort()
    return variances, directions.gather(2, order[:, None].expand_as(directions))
