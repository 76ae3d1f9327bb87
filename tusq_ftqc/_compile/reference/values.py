"""The reference of each detector and observable: its value in the noiseless shots that reach it and keep that try.

The reference run gives that wherever it is such a shot itself. A survey gives the rest.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Collection, Sequence
from typing import NamedTuple

from tusq_ftqc import _core
from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import Operation
from tusq_ftqc._circuit.passes.noise import without_noise
from tusq_ftqc._circuit.passes.proxy import with_rotations_as_noise
from tusq_ftqc._compile.program import Program
from tusq_ftqc._compile.reference.run import ReferenceRun
from tusq_ftqc._compile.reference.segment_run import ReferenceSettings
from tusq_ftqc._compile.reference.survey import KeptShots, Survey
from tusq_ftqc._compile.request import Goal, Run, Source

# The run keeps entangled qubits that nothing reads again, while that takes it no further than this k, or by so many
# beyond the program's own.
_CHEAP_K, _LEAST_ABANDONED = 18, 2
# So many shots that agree show a majority. It takes more to tell a certain value from a likely one.
_QUORUM_FOR_MAJORITY, _QUORUM_FOR_CERTAINTY = 32, 256


class Reference(NamedTuple):
    """The masks are over the outputs."""

    parities: int = 0
    # Those on which the circuit's reference and the proxy's differ.
    disputed: int = 0
    # Those that no noiseless shot reaches. Each has its value in copies that were forced there.
    unreached: int = 0
    # Those of them that may well be wrong, and why.
    guessed: int = 0
    reason: str = ""
    # Whether one run with no qubit spared gives it all.
    is_plain: bool = True
    opening: _core.Opening | None = None


def reference_of(program: Program, settings: ReferenceSettings, opening_bytes: int = 0) -> Reference:
    """All 0 if the program reports its parities as they are."""
    wanted, needed, whole = program.request.reference, program.needed, program.whole
    if not wanted or program.request.goal == Goal.MEASUREMENTS:
        return Reference()
    if whole and not whole.measures_any(needed):
        # With no outcome to depend on, all noiseless runs differ only by coins, and any one is the reference.
        return Reference(whole.constant & program.outputs.parities)
    if not needed:
        return Reference()
    reference = _reference_in(program, wanted, settings, opening_bytes)
    if program.has_unmarked_rotations:
        other_run = Run.REFERENCE if wanted == Run.PROXY_REFERENCE else Run.PROXY_REFERENCE
        # That run is only compared with, so it is no fault if it does not fit.
        with contextlib.suppress(ValueError):
            other = _reference_in(program, other_run, settings, opening_bytes)
            disputed = (reference.parities ^ other.parities) & needed & ~(reference.unreached ^ other.unreached)
            return reference._replace(
                disputed=disputed & ~other.guessed,
                is_plain=reference.is_plain and other.is_plain,
                opening=reference.opening or other.opening,
            )
    return reference


def reference_shot(program: Program, settings: ReferenceSettings) -> int:
    """The detectors and observables of one noiseless shot: the reference run, or else the kept one closest to it."""
    run = _run_of(program, Run.REFERENCE, settings, 0)
    own = run.parities & ~run.off_path
    if not run.failed_loops:
        return own
    return KeptShots(noiseless(program, Run.REFERENCE), program.outputs.parities, 0, settings).closest_to(own)


def noiseless(program: Program, run: Run, unchecked: Collection[int] = ()) -> Source:
    """The program with the angles of this run. The SELECT blocks with these identities require nothing."""
    operations = _without_requirements(program.source.operations, unchecked, False)
    if run == Run.PROXY_REFERENCE:
        operations = with_rotations_as_noise(operations)
    return dataclasses.replace(program.source, operations=without_noise(operations))


def _run_of(program: Program, run: Run, settings: ReferenceSettings, opening_bytes: int) -> ReferenceRun:
    if program.source.sizes.is_adaptive:
        # Where memory is short, it spares no qubit that is active.
        with contextlib.suppress(ValueError):
            return ReferenceRun(program, run, settings, max(_LEAST_ABANDONED, _CHEAP_K - program.k))
    return ReferenceRun(program, run, settings, 0, opening_bytes)


def _reference_in(program: Program, angles: Run, settings: ReferenceSettings, opening_bytes: int) -> Reference:
    run = _run_of(program, angles, settings, opening_bytes)
    # A failed try is no shot that is kept, and what it leaves behind can change anything.
    doubtful = program.needed if run.failed_loops else program.needed & run.off_path
    if not doubtful:
        return Reference(run.parities, is_plain=not run.has_spared_qubits, opening=run.opening)

    def surveyed(asked: int, unchecked: Collection[int] = ()) -> Survey:
        quorum = _QUORUM_FOR_CERTAINTY if run.failed_loops else _QUORUM_FOR_MAJORITY
        return Survey(noiseless(program, angles, unchecked), run.parities, asked, quorum, settings)

    survey, failed = surveyed(doubtful), {id(loop.select) for loop in run.failed_loops}
    if failed and not survey.has_kept_shots:
        off_path = doubtful & run.off_path
        switched = surveyed(off_path, failed).votes.mostly_other if off_path else 0
        line = min(loop.select.line for loop in run.failed_loops)
        reason = f"no noiseless shot was found that passes every loop, such as the one of line {line}"
        return Reference(run.parities ^ switched, 0, doubtful, doubtful, reason, is_plain=False)

    switched, unreached = survey.votes.mostly_other, doubtful & ~survey.votes.reached
    uncertain = survey.votes.some_same & survey.votes.some_other & ~run.off_path
    if switched & uncertain:
        # The run's value need not be the commonest one. It stands unless the requirements are what make it rare.
        switched &= ~surveyed(switched & uncertain, failed).votes.mostly_other
    if uncertain.bit_count() > 1:
        # Values that are each possible may not be so together.
        kept = KeptShots(noiseless(program, angles), uncertain, run.parities ^ switched, settings)
        switched ^= kept.closest_to(0) if kept.show_every_kind else 0

    # Copies stand for the shots that a fault sends their way. If all agree, it does not matter which shots those are.
    forced, tied = survey.forced_votes(unreached)
    guessed = tied | (unreached & ~(forced.some_same ^ forced.some_other))
    reason = "no noiseless shot that is kept reaches it, and its value depends on how a fault leads there"
    if not survey.rounds.are_exhausted:
        guessed = unreached
        reason = f"none of {survey.rounds.latest.shots:,} noiseless shots reached it, and more would take long"
    return Reference(run.parities ^ switched ^ forced.mostly_other, 0, unreached, guessed, reason, is_plain=False)


def _without_requirements(
    operations: Sequence[Operation], unchecked: Collection[int], is_unchecked: bool
) -> Sequence[Operation]:
    if not unchecked:
        return operations
    result: list[Operation] = []
    for op in operations:
        if isinstance(op, ops.Block):
            inside = id(op) in unchecked if isinstance(op, ops.Select) else is_unchecked
            change = functools.partial(_without_requirements, unchecked=unchecked, is_unchecked=inside)
            result.append(op.with_bodies(change))
        elif not (is_unchecked and isinstance(op, ops.Require)):
            result.append(op)
    return result
