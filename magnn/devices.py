"""Choice of the torch device."""

import torch

from magnn.errors import InputError


def choose_device(name: str | torch.device = "auto") -> torch.device:
    """Return the named device if it works here. `auto` takes CUDA, then MPS, then the CPU."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(
            f"device={name} is not available to this build of PyTorch ({str(error).splitlines()[0][:80]}). "
            "Use device=auto or device=cpu."
        ) from error


def has_fast_bfloat16(device: torch.device) -> bool:
    """Whether a device is a processor with bfloat16 instructions. Without them, bfloat16 is slower than float32."""
    able = torch.cpu.get_capabilities() if hasattr(torch.cpu, "get_capabilities") else {}  # older versions lack it
    return device.type == "cpu" and bool(able.get("avx512_bf16") or able.get("amx_bf16"))


def holds_values(tensor: torch.Tensor) -> bool:
    """Whether a tensor can be read, unlike those that stand in while shapes and devices are traced."""
    return tensor.untyped_storage().device.type != "meta"


def chunk_size(device: torch.device) -> int:
    """Return how many numbers to work on at a time: what a CPU's cache holds, or enough to keep a GPU busy."""
    return 2**18 if device.type == "cpu" else 2**25
