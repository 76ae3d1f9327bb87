"""What an earlier release got wrong in a task. Its rows must not merge with new ones, so each adds to the strong id."""

import itertools
from collections.abc import Iterator

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._circuit.operations import Damping, Leak, instructions_of
from tusq_ftqc._compile.program import Program
from tusq_ftqc._compile.reference.run import ReferenceRun
from tusq_ftqc._compile.reference.values import noiseless
from tusq_ftqc._compile.request import Goal, Request
from tusq_ftqc._count.counter import Counting
from tusq_ftqc._decode.decoders import GAP
from tusq_ftqc._rare.counting import RareCounting
from tusq_ftqc._rare.obstacles import seldom_acting_faults
from tusq_ftqc._run.runner import Runner, reference_settings
from tusq_ftqc._run.settings import Settings
from tusq_ftqc._support.bits import from_flags, lowest_bits
from tusq_ftqc._support.lower_bounds import is_plain_matching

# An id must not depend on the machine, so these runs have fixed settings.
_SEED, _BYTES = (1, 2, 3, 4), 1 << 28
# The search for discarded shots that make tries stops after a count of this many nominal seconds.
_PROBE_SECONDS = 0.02
# As in version 0.2. Few programs with more tries ever finished there.
_VOTERS, _FEW_VOTERS, _LARGE_K, _MOST_TRIES = 4096, 64, 12, 1024
# Version 0.2 merged states whose amplitudes were within 2^-40. That lost angles up to about this times 2^(k/2).
_LOST_ANGLE = 2.0**-38


def corrections(counting: Counting, settings: Settings) -> Iterator[str]:
    yield from _since_version_0_1(counting)
    if counting.infidelity and counting.infidelity.has_x_axis:
        yield "parts_by_physical_axis"
    runner = counting.runner
    if not runner.is_whole and runner.smallest_angle < _LOST_ANGLE * 2 ** (runner.k / 2):
        yield "tiny_rotations_kept"
    if runner.num_loops and _discards_make_tries(runner):
        yield "tries_of_discards"
    if not runner.reference.is_plain and _reference_has_changed(runner, settings):
        yield "reference_of_kept_shots"


def corrections_of_draws(counting: Counting) -> Iterator[str]:
    """Those that concern only weighted draws, and leave rows of direct shots right."""
    if not (isinstance(counting, RareCounting) and counting.decoder) or counting.is_common:
        return
    if not is_plain_matching(counting.rules.decoder):
        yield "ladder"
    if seldom_acting_faults(counting.runner):
        yield "seldom_acting_faults"
    if counting.decoder.drops_hyperedges:
        yield "tallies_without_guesses"


def _since_version_0_1(counting: Counting) -> Iterator[str]:
    if counting.has_moved_reference:
        yield "proxy_reference"
    graph = counting.decoder and counting.decoder.graph
    if graph and counting.rules.decoder == GAP and graph.has_edges_that_pymatching_loses():
        yield "gap_from_all_errors"
    if counting.decoder_is_random():
        yield "decoded_shot_by_shot"
    if measured := counting.runner.measured_observables:
        operations = list(instructions_of(counting.source.operations))
        if any(isinstance(op, Damping) and op.args[0] == 1 for op in operations):
            yield "full_damping_observed"
        leaky = {qubit for op in operations if isinstance(op, Leak) and op.is_noisy for qubit in op.qubits}
        includes = [op for op in operations if op.name == "OBSERVABLE_INCLUDE"]
        supports = [{qubit for op in includes if op.args[0] == index for qubit in op.qubits} for index in measured]
        if any(first & leaky and first & second for first, second in itertools.permutations(supports, 2)):
            yield "observation_spreads_no_leak"


def _fixed_options() -> _core.RunOptions:
    """With no cache and no pruning."""
    return _core.RunOptions(0, _BYTES, 0.0, 0)


def _discards_make_tries(runner: Runner) -> bool:
    """Version 0.2 dropped a shot as soon as it was discarded."""
    if runner.num_loops == 1 and not runner.request.postselected:
        return False
    for shots in (16**power for power in range(1, 16)):
        counts = runner.program.count(shots, _SEED, 1, _fixed_options(), False)
        if counts.has_tries_of_discards or counts.nominal_seconds > _PROBE_SECONDS:
            break
    return counts.has_tries_of_discards


def _reference_has_changed(runner: Runner, settings: Settings) -> bool:
    """Version 0.2 reset every qubit that nothing reads again, in its reference run too.

    Off that run's path and after a requirement that it failed, it took a vote of noiseless shots, kept or not.
    """
    program, own_settings = Program(runner.source, runner.request), reference_settings(runner.placement, settings)
    angles, now = runner.request.reference, runner.reference.parities
    assert angles
    run = ReferenceRun(program, angles, own_settings)
    differing = (run.parities ^ now) & program.needed
    voted = (run.off_path | ~lowest_bits(run.first_after_failure)) & program.needed
    if differing & ~voted or not voted:
        return bool(differing)

    voters = Program(noiseless(program, angles), Request(Goal.DETECTORS, reference=None))
    shots, width = _FEW_VOTERS if voters.k > _LARGE_K else _VOTERS, program.outputs.num_parities

    def votes_against(value: int) -> np.ndarray:
        rows = np.empty((shots, width), dtype=np.uint8)
        built = voters.build(0, own_settings.backend, value, most_tries=_MOST_TRIES)
        built.program.sample(shots, _SEED, 1, _fixed_options(), [(rows, 0, width, False)])
        return np.asarray(rows.sum(axis=0, dtype=float))

    against, in_favour = votes_against(now), votes_against(~now)
    # A close vote was a matter of chance, and may have gone either way. With few voters, the run's value stood.
    is_won = from_flags(in_favour - against > 3 * np.sqrt(against + in_favour))
    is_unopposed = from_flags(against == 0) & ~differing
    return bool(voted & ~is_won & ~is_unopposed)
