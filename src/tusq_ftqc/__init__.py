"""Exact simulation of noisy Stim circuits with T gates and rotations."""

from tusq_ftqc._api import Circuit
from tusq_ftqc._circuit.passes.noise_model import NoiseModel
from tusq_ftqc._decode.counter import CompiledCounter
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
