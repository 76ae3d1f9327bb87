"""The whole compilation of a program in segments."""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._circuit.operations import Operation
from tusq_ftqc._circuit.passes.noise import first_non_pauli_noise, without_noise
from tusq_ftqc._circuit.passes.observables import with_observations
from tusq_ftqc._circuit.passes.proxy import with_rotations_as_noise
from tusq_ftqc._compile.reference import Reference
from tusq_ftqc._compile.request import Goal, Request, Run, Source
from tusq_ftqc._compile.segment.steps import BackendMaker
from tusq_ftqc._compile.segments.assembly import Assembly
from tusq_ftqc._compile.segments.cutting import Cutter
from tusq_ftqc._compile.segments.graph import Graph, Stretch
from tusq_ftqc._compile.segments.pieces import Pieces
from tusq_ftqc._compile.segments.reference import ReferenceRun
from tusq_ftqc._support import limits
from tusq_ftqc._support.bits import from_flags

# For the noiseless values of detectors that the reference run does not reach, with a small and a large state.
_SURVEY_SHOTS, _FEW_SURVEY_SHOTS, _LARGE_K = 4096, 64, 12


class Segmented:
    """Like Compilation."""

    def __init__(self, source: Source, request: Request) -> None:
        self.outputs, self.disputed = request.outputs_of(source), 0
        self.operations, self.unless_certain = source.operations, None
        self.measured_observables = request.pauli_observables(source)
        if self.measured_observables:
            self.operations, self.unless_certain = with_observations(self.operations, self.measured_observables)
        self._source, self._request = dataclasses.replace(source, operations=self.operations), request
        self.observes_outcomes = bool(self.outputs.num_observables)
        self._graph = Graph(
            Pieces(self._source, request.goal == Goal.MEASUREMENTS, request.with_probes), request.goal == Goal.COUNTS
        )
        cut = Cutter(self._graph).segments()
        self._segments = [cut[node] if isinstance(node, Stretch) else [] for node in self._graph.nodes]
        self.num_segments = sum(map(len, self._segments))

    @functools.cached_property
    def _assembly(self) -> Assembly:
        return Assembly(self._graph, self._segments, self._request, self.outputs)

    @property
    def k(self) -> int:
        return self._assembly.k

    def num_forced_outcomes(self) -> int:
        return self._assembly.num_forced_outcomes()

    def build(self, cache: int, backend: BackendMaker, reference: Reference) -> _core.Flow:
        request, flips = self._request, 0
        if request.goal != Goal.MEASUREMENTS and request.reference and self._needed:
            flips = self.reference_parities(reference, request.reference)
        return self._assembly.flow(cache, backend, flips)

    @property
    def _needed(self) -> int:
        return (self._request.reported & ~self._request.blank | self._request.postselected) & self.outputs.parities

    def reference_parities(self, reference: Reference, wanted: Run) -> int:
        own = without_noise(self.operations)
        split = with_rotations_as_noise(own)
        proxy = without_noise(split)
        chosen, other = (own, proxy) if wanted == Run.REFERENCE else (proxy, own)
        result = self._noiseless_parities(chosen, reference)
        if first_non_pauli_noise(split):
            # That run is only compared with, so it is no fault if it does not fit.
            with contextlib.suppress(ValueError):
                self.disputed = (result ^ self._noiseless_parities(other, reference)) & self._needed
        return result

    def _noiseless_parities(self, operations: Sequence[Operation], reference: Reference) -> int:
        """Off the reference run's path, each has the value that most noiseless shots give it, if any reach it."""
        source = dataclasses.replace(self._source, operations=operations)
        run = ReferenceRun(source, reference)
        if not run.forced & self._needed:
            return run.parities
        survey, count = Segmented(source, Request(Goal.DETECTORS))._assembly, self.outputs.num_parities
        shots = _FEW_SURVEY_SHOTS if max(survey.k, count.bit_length() - 4) > _LARGE_K else _SURVEY_SHOTS
        options = _core.RunOptions(int(survey.k <= _LARGE_K) * 16, limits.memory_bytes() // 8, 0.0, 0)

        def num_other_than(flips: int) -> np.ndarray:
            rows = np.empty((shots, count), dtype=np.uint8)
            survey.flow(64, reference.backend, flips).sample(shots, (1, 2, 3, 4), 1, options, [(rows, 0, count, False)])
            return np.asarray(rows.sum(axis=0))

        return run.parities ^ run.forced & from_flags(
            num_other_than(run.parities) > num_other_than(run.parities ^ self.outputs.parities)
        )
