"""A second device, "sim", that computes on the CPU and keeps CUDA's rules.

It raises where tensors of both devices meet and on `.numpy()`, and it has CUDA's autocast policy
for the operations that the networks use. It knows nothing of cuDNN, NCCL, streams or a GPU's
memory. Importing this changes torch for the rest of the process, so only
tests/devices/on_simulated_gpu.py does, in a process of its own.
"""

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.plugins import MixedPrecision
from pytorch_lightning.strategies import SingleDeviceStrategy
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.backend_registration import (
    _DummyBackendModule,
    _setup_privateuseone_for_python_backend,
)

from neurofold.training import devices, trainer

aten, CPU = torch.ops.aten, torch.device("cpu")

_TAKE_CPU_INDICES = (
    aten.index.Tensor,
    aten.index_put_.default,
    aten.index_put.default,
    aten._index_put_impl_.default,
)
_FACTORIES = (
    "empty.memory_format empty_strided arange arange.start arange.start_step eye "
    "eye.m linspace hann_window "
    "hann_window.periodic"
)
_AUTOCAST_TO_HALF = "conv1d conv2d conv3d convolution linear matmul mm bmm addmm"
_AUTOCAST_TO_FLOAT = (
    "log exp rsqrt pow.Tensor_Scalar softmax.int log_softmax.int sum sum.dim_IntList nll_loss"
)


class _Backend(_DummyBackendModule):
    def get_amp_supported_dtype(self):
        return [torch.bfloat16, torch.float16]


_setup_privateuseone_for_python_backend("sim", _Backend())
torch.autograd.set_multithreading_enabled(False)
SIM = torch.device("sim", 0)


class SimTensor(torch.Tensor):
    """Holds a CPU tensor, and says that it is on `SIM`."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        layout = {
            "strides": held.stride(),
            "storage_offset": held.storage_offset(),
            "dtype": held.dtype,
        }
        with torch.inference_mode(held.is_inference()):
            tensor = torch.Tensor._make_wrapper_subclass(cls, held.shape, device=SIM, **layout)
        tensor.held = held
        return tensor

    def __repr__(self):
        return f"sim({self.held!r})"

    def __format__(self, spec):
        return format(self.detach().cpu(), spec)

    def numpy(self, *, force=False):
        if force:
            return self.detach().cpu().numpy()
        raise TypeError("can't convert sim:0 device type tensor to numpy. Use Tensor.cpu() first.")

    def tolist(self):
        return self.cpu().tolist()

    def __reduce_ex__(self, protocol):
        """As a CUDA tensor that is loaded with map_location="cpu"."""
        return self.held.detach().__reduce_ex__(protocol)

    def __deepcopy__(self, memo):
        copy = SimTensor(self.held.detach().clone())
        return (
            torch.nn.Parameter(copy, self.requires_grad)
            if isinstance(self, torch.nn.Parameter)
            else copy
        )

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if torch._C._dispatch_has_kernel_for_dispatch_key(
            operation.name(), "CompositeImplicitAutograd"
        ):
            return operation._op_dk(
                torch._C.DispatchKey.CompositeImplicitAutograd, *args, **kwargs
            )  # in inference mode
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        _require_one_device(operation, args, tensors)
        target = kwargs.get("device")
        if target is not None:
            kwargs["device"] = CPU
        for ignored in ("pin_memory", "non_blocking"):
            kwargs.pop(ignored, None)
        result = operation(*tree_map(_held, args), **tree_map(_held, kwargs))
        if target is not None and torch.device(target).type == "cpu":
            return result
        changed_in_place = (
            {id(_held(tensor)): tensor for tensor in tensors}
            if operation._schema.is_mutable
            else {}
        )
        return tree_map(lambda value: _on_device(value, changed_in_place.get(id(value))), result)


def _held(value):
    return value.held if isinstance(value, SimTensor) else value


def _require_one_device(operation, args, tensors):
    """Copies, indices and CPU scalars may cross, as on CUDA."""
    if operation is aten.copy_.default or (
        operation in _TAKE_CPU_INDICES and isinstance(args[0], SimTensor)
    ):
        return
    has_strays = any(tensor.dim() and not isinstance(tensor, SimTensor) for tensor in tensors)
    writes_to_cpu = (
        operation._schema.is_mutable
        and torch.is_tensor(args[0])
        and not isinstance(args[0], SimTensor)
    )
    if has_strays or writes_to_cpu:
        raise RuntimeError(
            f"Expected all tensors to be on the same device, but found sim:0 and cpu ({operation})"
        )


def _on_device(value, owner):
    if not isinstance(value, torch.Tensor):
        return value
    if owner is None:
        return SimTensor(value)
    if isinstance(owner, SimTensor) and (owner.shape, owner.stride()) != (
        value.shape,
        value.stride(),
    ):
        with torch.no_grad():
            owner.data = SimTensor(value)
    return owner


def _factory(operation):
    def make(*args, **kwargs):
        kwargs.pop("pin_memory", None)
        return SimTensor(operation(*args, **kwargs | {"device": CPU}))

    return make


def _copy_from(source, target, non_blocking=False):
    """`torch.tensor(..., device=)` comes this way."""
    _held(target).copy_(_held(source))
    return target


def _casting(operation, dtype=None):
    def cast(value):
        is_eligible = (
            isinstance(value, SimTensor)
            and value.is_floating_point()
            and value.dtype != torch.float64
        )
        return value.to(dtype or torch.get_autocast_dtype("sim")) if is_eligible else value

    def run(*args, **kwargs):
        with torch._C._ExcludeDispatchKeyGuard(
            torch._C.DispatchKeySet(torch._C.DispatchKey.AutocastPrivateUse1)
        ):
            return operation(*tree_map(cast, args), **kwargs)

    return run


def _register(names, key, kernel, *options):
    for name in names.split():
        packet, _, overload = name.partition(".")
        _kernels.impl(
            name, kernel(getattr(getattr(aten, packet), overload or "default"), *options), key
        )


_kernels, _fallbacks = torch.library.Library("aten", "IMPL"), torch.library.Library("_", "IMPL")
_fallbacks.fallback(torch.library.fallthrough_kernel, "AutocastPrivateUse1")
_kernels.impl("_copy_from", _copy_from, "PrivateUse1")
_register(_FACTORIES, "PrivateUse1", _factory)
_register(_AUTOCAST_TO_HALF, "AutocastPrivateUse1", _casting)
_register(_AUTOCAST_TO_FLOAT, "AutocastPrivateUse1", _casting, torch.float32)


class _Accelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


def new_trainer(**keys):
    """A Trainer that also takes accelerator="sim"."""
    if keys["accelerator"] == "sim":
        keys |= {"accelerator": _Accelerator(), "strategy": SingleDeviceStrategy(SIM)}
        if keys["precision"].endswith("-mixed"):
            precision = keys.pop("precision")
            # Its first step overflows and is skipped, so a fit that resumed without its scale
            # would skip another.
            scaler = (
                torch.amp.GradScaler("sim", 2.0**30, backoff_factor=2.0**-22)
                if precision == "16-mixed"
                else None
            )
            keys["plugins"] = [*keys["plugins"], MixedPrecision(precision, "sim", scaler)]
    return Trainer(**keys)


def install(monkeypatch):
    """Makes `trainer=gpu` this device. Only the choice of device is replaced."""
    real = devices.accelerator
    monkeypatch.setattr(
        devices, "accelerator", lambda keys: "sim" if keys.accelerator == "gpu" else real(keys)
    )
    monkeypatch.setattr(trainer, "Trainer", new_trainer)
