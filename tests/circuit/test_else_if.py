"""Long chains of ELSE IF."""

import random

import numpy as np
import pytest

from tusq_ftqc import Circuit

COINS = 7


def random_chain(rng, num_arms, records_before, depth=0):
    """Its text, its records, and a function from the coins to the values of those."""
    lines, arms, records = [], [], 0
    for arm in range(num_arms):
        wanted = {coin: rng.random() < 0.5 for coin in rng.sample(range(COINS), 6)}
        terms = [f"{'!' * (not value)}rec[-{records_before + records - coin}]" for coin, value in wanted.items()]
        # The records of the arms before it read 0.
        terms += [f"!rec[-{rng.randint(1, records)}]"] if records else []
        if depth and arm == num_arms // 2:
            body, size, values = random_chain(rng, num_arms, records_before + records, depth - 1)
        else:
            size = rng.randint(0, 2)
            body, values = "MPAD 1\n" * size, lambda coins, size=size: [1] * size
        lines.append(f"{'ELSE ' * bool(arm)}IF {' & '.join(terms)} {{\n{body}}}\n")
        arms.append((wanted, records, values))
        records += size

    def all_values(coins):
        result = [0] * (records + 1)
        taken = (arm for arm in arms if all(coins[coin] == value for coin, value in arm[0].items()))
        _, first, values = next(taken, (None, records, lambda _: [1]))
        own = values(coins)
        result[first : first + len(own)] = own
        return result

    return "".join(lines) + "ELSE {\nMPAD 1\n}\n", records + 1, all_values


@pytest.mark.parametrize(("num_arms", "depth"), [(49, 0), (50, 0), (333, 0), (40, 2)])
def test_the_first_arm_whose_condition_holds_is_taken(num_arms, depth):
    text, _, values = random_chain(random.Random(num_arms), num_arms, COINS, depth)
    coins = " ".join(map(str, range(COINS)))
    circuit = Circuit(f"H {coins}\nM {coins}\n{text}")
    assert Circuit(str(circuit)) == Circuit(circuit.to_stim()) == circuit
    rows = np.unique(circuit.compile_sampler(seed=1).sample(3000), axis=0).astype(int).tolist()
    assert len(rows) == 2**COINS
    assert [row[COINS:] for row in rows] == [values(row) for row in rows]


def test_a_chain_that_fits_is_printed_as_it_is():
    text = "M 0\nIF rec[-1] {\n}\n" + "ELSE IF rec[-1] {\nX 0\n}\n" * 48
    assert str(Circuit(text)).count("IF") == 49


@pytest.mark.parametrize("opening", ["IF rec[-1] {\n", "IF rec[-1] {\n} ELSE {\nX 0\n"])
def test_real_nesting_is_still_limited(opening):
    depth = 101 if "ELSE" not in opening else 51
    with pytest.raises(ValueError, match=r"line [0-9]+: Blocks are nested more than 100 deep"):
        Circuit("M 0\n" + opening * depth + "}\n" * depth)
