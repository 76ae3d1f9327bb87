"""What both kinds of verification are given, and the parts of a report that they make alike."""

import collections
import dataclasses
from collections.abc import Iterator
from typing import Any

import sinter

from tusq_ftqc._circuit.faults import Sites
from tusq_ftqc._circuit.operations import instructions_of
from tusq_ftqc._compile.request import Source
from tusq_ftqc._count.scoring import Rules
from tusq_ftqc._rare import custom_counts
from tusq_ftqc._run.runner import Stream
from tusq_ftqc._run.settings import Settings
from tusq_ftqc._support.arguments import counted
from tusq_ftqc._workflows.verification.cost import Round, rounds_of
from tusq_ftqc._workflows.verification.noiseless import Noiseless, check_noiseless
from tusq_ftqc._workflows.verification.postselected_rate import BOUNDS_FLOOR
from tusq_ftqc._workflows.verification.report import BudgetLine, FailingFaults
from tusq_ftqc._workflows.verification.search import FoundSet, SearchResult
from tusq_ftqc._workflows.verification.watch import Watch

USUAL_SECONDS = 10.0
# The most that the noiseless check and the shots for the cost may take of the time.
_NOISELESS_SHARE, _ROUNDS_SHARE = 0.1, 0.05


@dataclasses.dataclass(frozen=True)
class Job:
    rules: Rules
    max_weight: int
    max_seconds: float | None
    max_shots: int
    max_sets: int
    settings: Settings
    streams: Iterator[Stream]
    watch: Watch
    # False for a proxy whose conversion failed. Its random detectors are faults of that, and herald nothing.
    may_herald: bool

    def check_noiseless(self, source: Source, postselected: int, seconds: float) -> Noiseless:
        allowed = self.watch.begin("checking", _NOISELESS_SHARE * seconds)
        return check_noiseless(source, postselected, self.settings, allowed, self.may_herald)

    def rounds(self, source: Source, postselected: int, seconds: float) -> list[Round]:
        allowed = self.watch.begin("following the attempts", _ROUNDS_SHARE * seconds)
        return rounds_of(source, postselected, self.settings, allowed)


def output_of(source: Source) -> str | None:
    """What an infidelity is that of."""
    operations = list(instructions_of(source.operations))
    if not (first := next((op for op in operations if op.is_readout), None)):
        return None
    added = sum(op.name == "DETECTOR" and op.is_in_ideal_round for op in operations)
    checks = f", after an ideal round of {counted(added, 'stabilizer')} that the file leaves unread" if added else ""
    return f"the state just before line {first.line}{checks}"


def infidelity_parts(rate: float, stats: sinter.AnonTaskStats | None) -> dict[str, float]:
    shares = custom_counts.infidelity_shares(stats) if stats else {}
    # One qubit always has its three.
    if any(len(label) == 1 for label in shares):
        shares = dict.fromkeys("XYZ", 0.0) | shares
    return {label: rate * shares[label] for label in sorted(shares)}


def described(sets: list[FoundSet], sites: Sites, total: float) -> list[FailingFaults]:
    """Their shares are of the total."""
    return [
        FailingFaults(tuple(map(sites.describe, f.labels)), f.failure_probability, f.probability / total, sites)
        for f in sets
        if total
    ]


def findings(job: Job, sites: Sites, noiseless: Noiseless, search: SearchResult, total: float) -> dict[str, Any]:
    """The fields of the report that tell which faults fail."""
    by_line: collections.Counter[tuple[int, str]] = collections.Counter()
    by_kind: collections.Counter[str] = collections.Counter()
    blame = sum(search.blame.values())
    for label, part in search.blame.items() if blame else ():
        instruction = sites.instruction_of(label)
        by_line.update({(instruction.line, instruction.kind): part / blame})
        by_kind.update({instruction.kind: part / blame})
    return {
        "noiseless_ok": not noiseless.uncertain,
        "noiseless_failures": noiseless.uncertain,
        "noiseless_shots": noiseless.shots,
        "heralds": noiseless.heralds,
        "noiseless_acceptance": noiseless.acceptance,
        "fault_distance": search.distance,
        "max_weight": job.max_weight,
        "searched_weight": search.searched_weight,
        "search_stopped": search.stopped_because,
        "floor": max(BOUNDS_FLOOR, search.floor),
        "failing_faults": described(search.likeliest, sites, total),
        "error_budget": [BudgetLine(*place, float(share)) for place, share in by_line.most_common()],
        "noise_budget": {kind: float(share) for kind, share in by_kind.most_common()},
    }
