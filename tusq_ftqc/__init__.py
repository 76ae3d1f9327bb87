"""Exact simulation of noisy Stim circuits with T gates and rotations."""

from tusq_ftqc._api import Circuit
from tusq_ftqc._programs.noise_model import NoiseModel
from tusq_ftqc._results.counter import CompiledCounter
from tusq_ftqc._results.estimator import CompiledEstimator
from tusq_ftqc._results.samplers import CompiledDetectorSampler, CompiledMeasurementSampler
from tusq_ftqc._sweeps.collect import collect
from tusq_ftqc._sweeps.plugin import sinter_samplers
from tusq_ftqc._sweeps.sinter_tasks import sinter_task
from tusq_ftqc._verification.report import Verification
from tusq_ftqc._verification.verify import verify

__all__ = [
    "Circuit",
    "CompiledCounter",
    "CompiledDetectorSampler",
    "CompiledEstimator",
    "CompiledMeasurementSampler",
    "NoiseModel",
    "Verification",
    "collect",
    "sinter_samplers",
    "sinter_task",
    "verify",
]
