"""Telling a fault of a worker's GPU from a fault of its trial."""

import gc
import re

import torch

from rul.errors import RulError

# After these, CUDA refuses all further work of the process.
_CORRUPTS_CONTEXT = re.compile("device-side assert|illegal (memory|instruction)|misaligned address")
_DEVICE_FAULT = re.compile(
    "(CUDA|HIP|MPS backend) out of memory|(CUDA|HIP)( driver)? (error|initialization)"
    "|_STATUS_(ALLOC_FAILED|NOT_INITIALIZED|INTERNAL_ERROR)|No CUDA GPUs"
)


class DeviceFaultError(RulError):
    """A trial stopped on an error that may be its GPU's fault, so it has no result yet."""


class CorruptCudaContextError(Exception):
    """A trial has failed, and only a new process can use its GPU again."""


def corrupts_cuda_context(error: Exception) -> bool:
    return isinstance(error, RuntimeError) and bool(_CORRUPTS_CONTEXT.search(str(error)))


def is_device_fault(error: Exception) -> bool:
    if not isinstance(error, RuntimeError) or corrupts_cuda_context(error):
        return False
    return isinstance(error, torch.OutOfMemoryError) or bool(_DEVICE_FAULT.search(str(error)))


def is_mostly_free(device: int) -> bool:
    """Checked after a failed trial has freed its memory. If so, the trial is at fault."""
    gc.collect()
    if not torch.cuda.is_initialized():
        return False
    try:
        torch.cuda.empty_cache()
        free_bytes, total_bytes = torch.cuda.mem_get_info(device)
    except RuntimeError:
        return False
    return free_bytes > total_bytes / 2
