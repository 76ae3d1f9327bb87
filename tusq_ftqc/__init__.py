"""Exact simulation of noisy Stim circuits with T gates and rotations."""

import importlib.util
import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tusq_ftqc._api import Circuit
    from tusq_ftqc._circuit.passes.noise_model import NoiseModel
    from tusq_ftqc._count.counter import CompiledCounter
    from tusq_ftqc._run.detector_sampler import CompiledDetectorSampler
    from tusq_ftqc._run.estimator import CompiledEstimator
    from tusq_ftqc._run.measurement_sampler import CompiledMeasurementSampler
    from tusq_ftqc._workflows.sweeps.collect import collect, iter_collect
    from tusq_ftqc._workflows.sweeps.plugin import sinter_samplers
    from tusq_ftqc._workflows.sweeps.sinter_tasks import sinter_task
    from tusq_ftqc._workflows.verification.report import Verification
    from tusq_ftqc._workflows.verification.verify import verify

__all__ = [
    "Circuit",
    "CompiledCounter",
    "CompiledDetectorSampler",
    "CompiledEstimator",
    "CompiledMeasurementSampler",
    "NoiseModel",
    "Verification",
    "collect",
    "iter_collect",
    "sinter_samplers",
    "sinter_task",
    "verify",
]


def _is_checkout(folder: str) -> bool:
    return os.path.isdir(os.path.join(folder, "_native"))


# In a checkout, Python finds this folder before the installed package, which alone has the compiled core. The other
# modules come from there too, as the checkout's may not suit that core. An editable install leaves only the core there.
if _is_checkout(os.path.dirname(__file__)):
    _namesakes = (os.path.join(folder, __name__) for folder in sys.path)
    __path__ = [*(folder for folder in _namesakes if os.path.isdir(folder) and not _is_checkout(folder)), *__path__]
    if importlib.util.find_spec(f"{__name__}._core") is None:
        raise ImportError("This checkout of tusq-ftqc is not installed for this Python. Run `pip install .` in it.")

# Each name is imported when it is first used, as sweeps and decoders take longer to import than a small job to run.
_HOMES = {
    "Circuit": "_api",
    "CompiledCounter": "_count.counter",
    "CompiledDetectorSampler": "_run.detector_sampler",
    "CompiledEstimator": "_run.estimator",
    "CompiledMeasurementSampler": "_run.measurement_sampler",
    "NoiseModel": "_circuit.passes.noise_model",
    "Verification": "_workflows.verification.report",
    "collect": "_workflows.sweeps.collect",
    "iter_collect": "_workflows.sweeps.collect",
    "sinter_samplers": "_workflows.sweeps.plugin",
    "sinter_task": "_workflows.sweeps.sinter_tasks",
    "verify": "_workflows.verification.verify",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
