"""Exact simulation of noisy Stim circuits with T gates and rotations."""

from tusq_ftqc._api import Circuit
from tusq_ftqc._results.counter import CompiledCounter
from tusq_ftqc._results.samplers import CompiledDetectorSampler, CompiledMeasurementSampler

__all__ = ["Circuit", "CompiledCounter", "CompiledDetectorSampler", "CompiledMeasurementSampler"]
