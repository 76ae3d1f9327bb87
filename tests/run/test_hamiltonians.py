"""The forms that a Hamiltonian can be given in."""

import pytest
import stim

from tusq_ftqc import Circuit

BELL = Circuit("H 0\nCX 0 1\nX 2")


@pytest.mark.parametrize(
    ("hamiltonian", "mean"),
    [("Z2", -1), ("X0*X1", 1), ("I", 1), (stim.PauliString("-YY"), 1), ([["Z2", 2], ("Z0*Z1", 0.5)], -1.5), ([], 0)],
)
def test_a_lone_product_has_the_coefficient_1(hamiltonian, mean):
    assert BELL.compile_estimator(hamiltonian).estimate(10).mean == pytest.approx(mean)


def test_a_coefficient_whose_square_would_overflow_is_refused():
    with pytest.raises(ValueError, match=r"Z0 is above 1e\+100"):
        BELL.compile_estimator({"Z0": 1e200})


@pytest.mark.parametrize(
    "hamiltonian",
    ["Z0 + Z1", "ZZ", ["Z0"], ["Z0", 1.0], ("Z0", 1.0), [stim.PauliString("ZZ")], [("Z0", 1, 2)], [(1, "Z0")], 3, None],
)
def test_other_forms_are_refused_with_an_example(hamiltonian):
    with pytest.raises((TypeError, ValueError), match="Write it like"):
        BELL.compile_estimator(hamiltonian)
