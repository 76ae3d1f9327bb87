"""What `verify` returns, as data and as text."""

from __future__ import annotations

import dataclasses
import html
from collections.abc import Callable
from typing import Any

from tusq_ftqc._api import Circuit
from tusq_ftqc._circuit.faults import Fault, Sites
from tusq_ftqc._circuit.printing import to_text
from tusq_ftqc._rare.custom_counts import GapPoint
from tusq_ftqc._rare.small_sets import SmallSetSearch
from tusq_ftqc._support import intervals
from tusq_ftqc._workflows.verification.cost import Round

_BUDGET_LINES_SHOWN, _ROUNDS_SHOWN = 10, 30
NOT_TUNED_AGAIN = "The decoder was not tuned again: at every scale it has the model of scale 1."
_ONLY_WITH_DECODER, _ONLY_WITHOUT_DECODER = ("method", "slope"), ("rigorous bounds",)


@dataclasses.dataclass(frozen=True)
class FailingFaults:
    """Faults that pass postselection together, and then give a logical error."""

    faults: tuple[Fault, ...]
    # Given these faults and no other: the probability that the shot is kept and wrong.
    failure_probability: float
    # Of the logical error rate, with all other sets whose faults have the same effects, one for one.
    share: float
    _sites: Sites = dataclasses.field(repr=False, compare=False)

    def replay(self) -> Circuit:
        """The circuit in which these faults always happen, and no other."""
        return Circuit(to_text(self._sites.with_only(self.faults)))


@dataclasses.dataclass(frozen=True)
class BudgetLine:
    line: int
    channel: str
    # Of the probability of all failing sets found, each of which is split evenly among its faults.
    share: float


@dataclasses.dataclass(frozen=True)
class Verification:
    """The result of `verify`. `str()` gives the report. Rates are for each kept shot, and None if none was kept."""

    noiseless_ok: bool
    # The detectors and observables that are not certain without noise, such as "D3", with how often each flips.
    noiseless_failures: dict[str, float]
    noiseless_shots: int
    # None if no failing set was found. That means more than `searched_weight`, which may be less than `max_weight`.
    fault_distance: int | None
    max_weight: int
    searched_weight: int
    # Why the search ended before `max_weight`, if it did.
    search_stopped: str | None
    failing_faults: list[FailingFaults]
    error_budget: list[BudgetLine]
    # The share of the error rate that all failing sets found account for.
    explained_share: float
    shots: int
    acceptance: float
    logical_error_rate: float | None
    standard_error: float | None
    lower_bound: float
    # None unless it is within a factor of 10 of the rate.
    upper_bound: float | None
    noise_scale: float = 1.0
    # If asked for: the same for the Clifford proxy, and for each scale of the noise.
    proxy: Verification | None = None
    noise_scaling: list[Verification] = dataclasses.field(default_factory=list)
    # Among the shots.
    errors: int = 0
    # It covers the rate 95% of the time, or more.
    interval: tuple[float, float] = (0.0, 1.0)
    # The search and the bounds cannot tell a probability below this from 0.
    floor: float = 0.0
    # The error budget again, by the kind of channel.
    noise_budget: dict[str, float] = dataclasses.field(default_factory=dict)
    # With a decoder, `shots` and `errors` are equivalent ones, and the fault distance is that of the smallest set
    # found. It is certain only if it is one more than `searched_weight`, or less.
    decoder: str | None = None
    planted_shots: int = 0
    # Whether the draws may have missed most failures.
    # The intervals then end at 1, and the standard errors are those of the bound.
    is_lower_bound: bool = False
    # If the decoder has a gap: one point for each whole least gap from 0.
    gap_curve: list[GapPoint] = dataclasses.field(default_factory=list)
    # If the rate is an infidelity: its part from each logical Pauli error, such as "Z", and from "other" states.
    infidelity_parts: dict[str, float] = dataclasses.field(default_factory=dict)
    # As in `Circuit.changes`.
    changes: list[str] = dataclasses.field(default_factory=list)
    # Whether Ctrl-C ended it early. The figures are still right, but less precise, and further reports may be missing.
    is_interrupted: bool = False
    # With a decoder: "direct shots", "chains", "ladder" or "chains and ladder", and why.
    method: str | None = None
    method_reason: str | None = None
    # With a decoder and no postselection: the slope of the log of the rate in the log of the noise, with its standard
    # error. At low noise it is the number of faults that a failure takes.
    slope: float | None = None
    slope_error: float | None = None
    # With a decoder: the likeliest of the failing sets that have `fault_distance` faults.
    smallest_failing_faults: list[FailingFaults] = dataclasses.field(default_factory=list)
    # With a decoder: how far the sets of one, two and three faults were searched.
    small_sets: list[SmallSetSearch] = dataclasses.field(default_factory=list)
    # The postselected detectors that fire without noise, and the share of the noiseless shots that pass them.
    heralds: list[str] = dataclasses.field(default_factory=list)
    noiseless_acceptance: float = 1.0
    # If the rate is an infidelity: the state that it is that of.
    output: str | None = None
    # The cost of each kept shot, if an attempt stops after the round of its first postselected detection. With a
    # decoder that has no gap and no postselection, there are no rounds.
    rounds: list[Round] = dataclasses.field(default_factory=list)
    qubit_rounds: float | None = None
    # "lightest cycle" if the gaps are only upper bounds.
    gap_approximation: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON data.

        Example:
            >>> circuit = Circuit("T 0\\nM(0.1) 0\\nOBSERVABLE_INCLUDE(0) rec[-1]")
            >>> verify(circuit, max_shots=1000).to_dict()["fault_distance"]
            1
        """
        data: dict[str, Any] = _as_data(self)
        return data

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"

    def __str__(self) -> str:
        columns = {"circuit": self, "Clifford proxy": self.proxy} if self.proxy else {"": self}
        table = [["", *columns]] if self.proxy else []
        table += [
            [name, *(show(report) for report in columns.values())]
            for name, show in _SUMMARY.items()
            if name not in (_ONLY_WITHOUT_DECODER if self.decoder else _ONLY_WITH_DECODER)
        ]
        sections = ["Interrupted. This is what was found until then."] if self.is_interrupted else []
        sections.append(_aligned(table))
        for name, report in columns.items():
            sections += report._details(f" of the {name}" if name else "")
        if self.noise_scaling:
            table = [["noise scale", "acceptance", "logical error rate", *(["proxy's"] if self.proxy else [])]]
            for point in self.noise_scaling:
                rates = [_rate(report) for report in (point, point.proxy) if report]
                table.append([f"{point.noise_scale:g}", f"{point.acceptance:.6g}", *rates])
            sections.append(_aligned(table) + (f"\n{NOT_TUNED_AGAIN}" if self.decoder else ""))
        return "\n\n".join(sections)

    def _details(self, whose: str) -> list[str]:
        sections = []
        if self.noiseless_failures:
            flips = ", ".join(f"{name} ({rate:.2g})" for name, rate in self.noiseless_failures.items())
            sections.append(f"Outputs{whose} that flip without noise, and how often: {flips}")
        if self.small_sets:
            table = [[f"faults in a set{whose}", "sets", "decoded", "failing", "sampled", "the others could add (95%)"]]
            for each in self.small_sets:
                counts = (each.size, each.total, each.tried, each.failing, each.sampled)
                table.append(
                    [*(f"{count:,}" if count < 10**9 else f"{count:.2e}" for count in counts), f"{each.could_add:.2g}"]
                )
            caveat = "\nThey leave out the faults that flip postselected detectors." * (self.acceptance < 1)
            sections.append(_aligned(table) + caveat)
        if self.output:
            sections.append(f"The output{whose} is {self.output}.")
        if self.infidelity_parts:
            parts = ", ".join(f"{label} {part:.3g}" for label, part in self.infidelity_parts.items())
            sections.append(f"The rate{whose} is the output's infidelity. Its parts, by logical error: {parts}")
        if (smallest := self.smallest_failing_faults) and smallest[0] not in self.failing_faults:
            sections.append(_listed(f"Smallest failing fault sets{whose}", smallest))
        if self.failing_faults:
            sections.append(_listed(f"Likeliest failing fault sets{whose}", self.failing_faults))
            budget = [f"Error budget{whose}, which explains {self.explained_share:.1%} of the rate:"]
            budget += [f"{b.share:8.2%}  line {b.line}: {b.channel}" for b in self.error_budget[:_BUDGET_LINES_SHOWN]]
            if rest := self.error_budget[_BUDGET_LINES_SHOWN:]:
                budget.append(f"{sum(b.share for b in rest):8.2%}  {len(rest)} other lines")
            budget.append("By kind: " + ", ".join(f"{kind} {share:.1%}" for kind, share in self.noise_budget.items()))
            sections.append("\n".join(budget))
        if self.qubit_rounds and len(self.rounds) > 1 and self.acceptance < 1:
            shares = " ".join(f"{each.surviving:.3g}" for each in self.rounds[:_ROUNDS_SHOWN])
            sections.append(
                f"A kept shot{whose} costs {self.qubit_rounds:.4g} qubit-rounds. The share that survives each round: "
                f"{shares}{' ...' * (len(self.rounds) > _ROUNDS_SHOWN)}"
            )
        if self.gap_approximation:
            sections.append(f"The gaps{whose} are those of the {self.gap_approximation}, and may be too high.")
        if self.gap_curve:
            table = [[f"least gap{whose}", "acceptance", "logical error rate", "95% interval", "qubit-rounds"]]
            decibels_a_line = 10 * (1 + len(self.gap_curve) // 250)
            for point in self.gap_curve[::decibels_a_line]:
                interval = intervals.as_text(*point.interval, digits=2, is_lower_bound=self.is_lower_bound)
                cells = f"{point.acceptance:.4g}", f"{point.logical_error_rate:.3e}", interval
                table.append([str(point.least_gap), *cells, f"{point.qubit_rounds:.0f}" if point.qubit_rounds else ""])
            sections.append(_aligned(table))
        return sections


def _listed(title: str, sets: list[FailingFaults]) -> str:
    lines = [f"{title}, with their shares of the error rate:"]
    for number, failing in enumerate(sets, start=1):
        lines.append(
            f"{number:3}. {100 * failing.share:.3g}%, failing with probability {failing.failure_probability:.3g}"
        )
        lines += [f"       {fault}" for fault in failing.faults]
    return "\n".join(lines)


def _as_data(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {f.name: _as_data(getattr(value, f.name)) for f in dataclasses.fields(value) if f.name[0] != "_"}
    return list(map(_as_data, value)) if isinstance(value, list | tuple) else value


def _aligned(table: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("   ".join(map(str.ljust, cells, widths)).rstrip() for cells in table)


def _noiseless_check(report: Verification) -> str:
    heralded = f", of which heralds keep {report.noiseless_acceptance:.6g}" if report.heralds else ""
    return f"passed ({report.noiseless_shots:.0e} shots{heralded})" if report.noiseless_ok else "FAILED"


def _distance(report: Verification) -> str:
    if report.fault_distance is not None:
        if not report.decoder:
            return str(report.fault_distance)
        is_certain = report.fault_distance <= report.searched_weight + 1
        return f"{report.fault_distance}{'' if is_certain else ' or less'}, with {report.decoder}"
    if report.search_stopped:
        cleared = f"no set of up to {report.searched_weight} fails, and " if report.searched_weight else ""
        return f"unknown: {cleared}{report.search_stopped}"
    return f"more than {report.max_weight}"


def _rate(report: Verification) -> str:
    if report.logical_error_rate is None:
        return "unknown: no shot was kept"
    if report.is_lower_bound:
        return f"at least {report.logical_error_rate:.2e}: only a lower bound, as the draws may have missed failures"
    if not (report.errors or (report.decoder and report.logical_error_rate)):
        return f"below {report.interval[1]:.2e} (95%): no error was seen"
    return f"{report.logical_error_rate:.5e} ± {report.standard_error:.1e}"


def _bounds(report: Verification) -> str:
    # Printing must not round a bound inward.
    lower = f"{report.lower_bound * (1 - 5e-6):.5e}"
    return f"at least {lower}" if report.upper_bound is None else f"{lower} to {report.upper_bound * (1 + 5e-6):.5e}"


_SUMMARY: dict[str, Callable[[Verification], str]] = {
    "noiseless check": _noiseless_check,
    "fault distance": _distance,
    "searched in full": lambda report: f"up to weight {report.searched_weight}, for failures above {report.floor:.0e}",
    "acceptance": lambda report: f"{report.acceptance:.8g}",
    "logical error rate": _rate,
    "95% interval": lambda report: (
        f"{report.interval[0]:.5e} " + ("and above" if report.is_lower_bound else f"to {report.interval[1]:.5e}")
    ),
    "rigorous bounds": _bounds,
    "slope": lambda report: (
        "not measured" if report.slope is None else f"{report.slope:.2f} ± {report.slope_error:.2f}"
    ),
    "method": lambda report: f"{report.method}, as {report.method_reason}",
    "shots": lambda report: (
        f"{report.shots:.3g}" + (f" equivalent, from {report.planted_shots:,} drawn" if report.planted_shots else "")
    ),
}
