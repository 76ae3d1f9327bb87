"""Chooses between one straight program and a program in segments."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import CircuitError, Operation
from tusq_ftqc._compile.program import Compilation
from tusq_ftqc._compile.request import Goal, Request, Source

if TYPE_CHECKING:
    from tusq_ftqc._compile.segments.program import Segmented

# With fewer rotations a circuit stays whole: what grows as their square is still small, and its schedule is freer.
_LEAST_ROTATIONS_TO_CUT = 2048
_ONE_PATH_GOALS = {
    Goal.FAULT_SEARCH: "The fault search",
    Goal.RARE: "Planting rare failures",
    Goal.RARE_EXPLAINED: "Planting rare failures",
    Goal.GIVEN_FAULTS: "Listing a shot's faults",
}


def planned(source: Source, request: Request, literal: bool, prunes: bool = False) -> Compilation | Segmented:
    operations = source.operations
    obstacle = "The back end 'mps'" if literal else "Pruning" if prunes else _ONE_PATH_GOALS.get(request.goal)
    if source.sizes.is_adaptive:
        if obstacle:
            ops.refuse_adaptive(operations, obstacle, "Sample or count it without that.")
        if link := _detached_link(operations):
            raise CircuitError(link.line, "In an adaptive program, ELSE_CORRELATED_ERROR must directly follow its E.")
        return _in_segments(source, request)
    is_long = not obstacle and source.sizes.rotations > _LEAST_ROTATIONS_TO_CUT
    can_be_cut = is_long and not _detached_link(operations) and not request.pauli_observables(source)
    if can_be_cut and (segmented := _in_segments(source, request)).num_segments > 1:
        return segmented
    return Compilation(source, request, literal)


def _in_segments(source: Source, request: Request) -> Segmented:
    # Importing it takes longer than a small job.
    from tusq_ftqc._compile.segments.program import Segmented

    return Segmented(source, request)


def _detached_link(operations: Sequence[Operation]) -> Operation | None:
    for before, op in itertools.pairwise([None, *operations]):
        if isinstance(op, ops.Block):
            otherwise = op.otherwise if isinstance(op, ops.Branch) else ()
            if link := _detached_link(op.body) or _detached_link(otherwise):
                return link
        elif op and op.name == "ELSE_CORRELATED_ERROR" and not (before and before.name in ops.CHAIN_LINKS):
            return op
    return None
