"""What `verify` returns, as data and as text."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from tusq_ftqc._api import Circuit
from tusq_ftqc._circuit.printing import to_text
from tusq_ftqc._workflows.verification.faults import Fault, Sites

_BUDGET_LINES_SHOWN = 10


@dataclasses.dataclass(frozen=True)
class FailingFaults:
    """Faults that pass postselection together, and then give a logical error."""

    faults: tuple[Fault, ...]
    # Given these faults and no other: the probability that the shot is kept and wrong.
    failure_probability: float
    # Of the logical error rate, with all other sets whose faults have the same effects, one for one.
    share: float
    _sites: Sites = dataclasses.field(repr=False, compare=False)
    _labels: tuple[int, ...] = dataclasses.field(repr=False, compare=False)

    def replay(self) -> Circuit:
        """The circuit in which these faults always happen, and no other."""
        return Circuit(to_text(self._sites.with_only(self._labels)))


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

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON data."""
        data: dict[str, Any] = _as_data(self)
        return data

    def __str__(self) -> str:
        columns = {"circuit": self, "Clifford proxy": self.proxy} if self.proxy else {"": self}
        rows = [["", *columns]] * bool(self.proxy)
        rows += [[name, *(show(report) for report in columns.values())] for name, show in _SUMMARY.items()]
        sections = [_aligned(rows)]
        for name, report in columns.items():
            sections += report._details(f" of the {name}" * bool(name))
        if self.noise_scaling:
            rows = [["noise scale", "acceptance", "logical error rate", *["proxy's"] * bool(self.proxy)]]
            for point in self.noise_scaling:
                rates = [_rate(report) for report in (point, point.proxy) if report]
                rows.append([f"{point.noise_scale:g}", f"{point.acceptance:.6g}", *rates])
            sections.append(_aligned(rows))
        return "\n\n".join(sections)

    def _details(self, whose: str) -> list[str]:
        sections = []
        if self.noiseless_failures:
            flips = ", ".join(f"{name} ({rate:.2g})" for name, rate in self.noiseless_failures.items())
            sections.append(f"Outputs{whose} that flip without noise, and how often: {flips}")
        if self.failing_faults:
            lines = [f"Likeliest failing fault sets{whose}, with their shares of the error rate:"]
            for number, failing in enumerate(self.failing_faults, start=1):
                lines.append(
                    f"{number:3}. {failing.share:.2%}, failing with probability {failing.failure_probability:.3g}"
                )
                lines += [f"       {fault}" for fault in failing.faults]
            budget = [
                f"Error budget{whose}, from the sets found, which explain {self.explained_share:.1%} of the rate:"
            ]
            budget += [f"{b.share:8.2%}  line {b.line}: {b.channel}" for b in self.error_budget[:_BUDGET_LINES_SHOWN]]
            if rest := self.error_budget[_BUDGET_LINES_SHOWN:]:
                budget.append(f"{sum(b.share for b in rest):8.2%}  {len(rest)} other lines")
            sections += ["\n".join(lines), "\n".join(budget)]
        return sections


def _as_data(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {f.name: _as_data(getattr(value, f.name)) for f in dataclasses.fields(value) if f.name[0] != "_"}
    return list(map(_as_data, value)) if isinstance(value, list | tuple) else value


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _distance(report: Verification) -> str:
    if report.fault_distance is not None:
        return str(report.fault_distance)
    if report.search_stopped:
        cleared = f"no set of up to {report.searched_weight} fails, and " * bool(report.searched_weight)
        return f"unknown: {cleared}{report.search_stopped}"
    return f"more than {report.max_weight}"


def _rate(report: Verification) -> str:
    if report.logical_error_rate is None:
        return "unknown: no shot was kept"
    if not report.errors:
        return f"below {report.interval[1]:.2e} (95%): no error was seen"
    return f"{report.logical_error_rate:.5e} ± {report.standard_error:.1e}"


def _bounds(report: Verification) -> str:
    # Printing must not round a bound inward.
    lower = f"{report.lower_bound * (1 - 5e-6):.5e}"
    return f"at least {lower}" if report.upper_bound is None else f"{lower} to {report.upper_bound * (1 + 5e-6):.5e}"


_SUMMARY: dict[str, Callable[[Verification], str]] = {
    "noiseless check": lambda report: (
        f"passed ({report.noiseless_shots:.0e} shots)" if report.noiseless_ok else "FAILED"
    ),
    "fault distance": _distance,
    "searched in full": lambda report: f"up to weight {report.searched_weight}, for failures above {report.floor:.0e}",
    "acceptance": lambda report: f"{report.acceptance:.8g}",
    "logical error rate": _rate,
    "95% interval": lambda report: f"{report.interval[0]:.5e} to {report.interval[1]:.5e}",
    "rigorous bounds": _bounds,
    "shots": lambda report: f"{report.shots:.3g}",
}
