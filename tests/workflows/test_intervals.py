"""The one interval that sweeps and verifications report, on seeded counts of circuits whose rates are known."""

import pytest
import scipy.stats

from tusq_ftqc import Circuit
from tusq_ftqc._rare.custom_counts import error_rate, gap_curve

RUNS = 1000


@pytest.mark.parametrize(
    ("p", "shots", "is_tight"),
    [(1e-3, 3000, False), (1e-12, 10**13, False), (0.99, 1000, False), (0.1, 10**4, True), (0.9, 10**6, True)],
)
def test_the_interval_covers_the_rate_among_the_kept_shots(p, shots, is_tight):
    circuit = Circuit(f"X_ERROR(0.5) 0\nX_ERROR({p}) 1\nM 0 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    counter, covered = circuit.compile_counter("all", seed=1), 0
    for _ in range(RUNS):
        stats = counter.count(shots)
        in_table, in_report = error_rate(stats), gap_curve(stats)[0]
        assert in_report.interval == (in_table.low, in_table.high)
        covered += in_table.low <= p <= in_table.high
    least, most = scipy.stats.binom.ppf([0.001, 0.999], RUNS, 0.95)
    # With few errors or few right shots, an exact interval covers more than it says.
    assert least <= covered <= (most if is_tight else RUNS)
