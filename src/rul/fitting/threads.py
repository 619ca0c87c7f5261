"""How many threads a process computes with.

Threads wait for one another after each operation. A small network gains next to nothing from them,
and where another program holds one of the cores it becomes many times slower. So only large
networks get more than one, unless the user has chosen a number.

The choice depends on the network and its batch, never on the load or the clock: sums are rounded
differently by each number of threads, and a run must be repeatable.
"""

import copy
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from threadpoolctl import threadpool_limits

if TYPE_CHECKING:
    from rul.datamodules.batches import Examples
    from rul.fitting.stage import Stage

_TORCH_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS")
_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "BLIS_NUM_THREADS")
# The default networks' largest tensors have up to 4 MB, that of `dual_cnn_paper` has 55 MB.
_LARGE_TENSOR_BYTES = 8_000_000


@dataclass(frozen=True)
class Allowance:
    """The threads that a process may use; `is_chosen` if the user asked for that number."""

    threads: int
    is_chosen: bool

    def shared_by(self, processes: int) -> "Allowance":
        return Allowance(max(self.threads // processes, 1), self.is_chosen)


_in_force: Allowance | None = None


def allowance() -> Allowance:
    """A `torch.set_num_threads` shows only if it differs from the number that torch starts with."""
    if _in_force:
        return _in_force
    threads = torch.get_num_threads()
    return Allowance(threads, _any_set(_TORCH_VARIABLES) or threads != _torch_default())


@contextmanager
def limited(allowed: Allowance | None = None) -> Iterator[None]:
    """Around a run: one thread, until a large network asks for more through `for_network`.

    A worker process is given its share as `allowed`.
    """
    global _in_force
    if _in_force and not allowed:
        yield
        return
    outer, before = _in_force, torch.get_num_threads()
    _in_force = now = allowed or allowance()
    threads = now.threads if now.is_chosen else 1
    try:
        torch.set_num_threads(threads)
        blas_is_left = _any_set(_BLAS_VARIABLES) or (now.is_chosen and not allowed)
        with threadpool_limits(None if blas_is_left else threads, user_api="blas"):
            yield
    finally:
        _in_force = outer
        torch.set_num_threads(before)


@contextmanager
def for_network(module: "Stage", examples: "Examples") -> Iterator[None]:
    """Around a stage. Within a run the choice outlasts it, for that network's predictions."""
    with limited():
        allowed = allowance()
        if allowed.threads > 1 and not allowed.is_chosen:
            torch.set_num_threads(allowed.threads if _is_large(module, examples) else 1)
        yield


@contextmanager
def step_by_step() -> Iterator[None]:
    """Around a prediction of many tiny operations, such as a roll-out. A run's choice holds."""
    if _in_force or (allowed := allowance()).is_chosen:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(allowed.threads)


def _is_large(module: "Stage", examples: "Examples") -> bool:
    """Judged by the tensors that a step keeps for its backward pass, as any layer has those."""
    sizes_bytes = [0]

    def note(tensor: torch.Tensor) -> None:
        sizes_bytes.append(tensor.numel() * tensor.element_size())

    try:
        with (
            torch.random.fork_rng(devices=[]),
            torch.enable_grad(),
            torch.autograd.graph.saved_tensors_hooks(note, lambda _: torch.empty(0)),
            warnings.catch_warnings(action="ignore"),
        ):
            batch = examples[torch.arange(min(len(examples), module.schedule.batch_size))]
            copy.deepcopy(module).train().loss(batch)
    # A user's loss may need its Trainer. Whatever else is wrong will show in training.
    except Exception:
        sizes_bytes += [weight.numel() * weight.element_size() for weight in module.parameters()]
    return max(sizes_bytes) >= _LARGE_TENSOR_BYTES


def _torch_default() -> int:
    """A thread for each physical core, as torch still counts them for its inter-op pool."""
    cores = torch.get_num_interop_threads()
    return min(cores, len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else cores


def _any_set(variables: tuple[str, ...]) -> bool:
    return any(map(os.environ.get, variables))
