"""SI1000 and uniform noise, against stimflow."""

import pathlib

import pytest
import stim
import stimflow

from tusq_ftqc import Circuit, NoiseModel

CIRCUITS = {
    "memory": stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=5),
    "colour": stim.Circuit.generated("color_code:memory_xyz", distance=3, rounds=4),
    "corners": stim.Circuit("""
        QUBIT_COORDS(1) 9
        MPP X0*X1*X2 Z0*Z1
        TICK
        R 4
        H 0
        X 0 1 1
        TICK
        TICK
        REPEAT 3 {
            MZZ 0 1
            CX rec[-1] 2 2 4
            Y 2
            TICK
            M !2
            MPP Z0*Z4
            H[noiseless-virtual] 1
            DETECTOR rec[-1]
        }
        MR 0
        TICK
        MPP X0*X1*X2
        OBSERVABLE_INCLUDE(0) rec[-1]
    """),
}


def by_tick(circuit):
    """Each block with what lies between its TICKs. Only the order of the noise, and its grouping, is left open."""
    moments = [([], [])]
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            moments += [(item.repeat_count, by_tick(item.body_copy())), ([], [])]
        elif item.name == "TICK":
            moments.append(([], []))
        else:
            is_channel = item.name.startswith("DEPOLARIZE") or item.name.endswith("_ERROR")
            assert is_channel or not moments[-1][1] or item.name in ("DETECTOR", "OBSERVABLE_INCLUDE")
            moments[-1][is_channel].extend(
                f"{item.name}{item.gate_args_copy()}{group}" for group in item.target_groups()
            )
    return [
        tuple(sorted(part) if isinstance(first, list) else part for part in (first, rest)) for first, rest in moments
    ]


@pytest.mark.parametrize("preset", ["si1000", "uniform_depolarizing"])
@pytest.mark.parametrize("name", CIRCUITS)
def test_a_preset_is_stimflows(name, preset):
    circuit = CIRCUITS[name]
    if name == "colour" and preset == "si1000":
        # stimflow has no rule for its last measurements.
        circuit = stim.Circuit(str(circuit).replace("MX", "M").replace("MY", "M"))
    expected = getattr(stimflow.NoiseModel, preset)(0.001).noisy_circuit_skipping_mpp_boundaries(circuit)
    assert by_tick(Circuit(circuit).with_noise(getattr(NoiseModel, preset)(0.001)).to_stim()) == by_tick(expected)


def test_our_gates_take_the_noise_of_their_size_and_a_readout_takes_none(tusq):
    pathlib.Path("c.stim").write_text("RX 0 1\nTICK\nT 0\nR_X(0.1) 1\nTICK\nMPP Y0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    noisy = Circuit(tusq("convert --in c.stim --noise si1000=0.01"))
    assert noisy == Circuit(
        "RX 0 1\nZ_ERROR(0.02) 0 1\nTICK\nT 0\nR_X(0.1) 1\nDEPOLARIZE1(0.001) 0 1\n"
        "TICK\nMPP Y0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    assert "whole noise model" in tusq("convert --in c.stim --noise uniform=0.01 idle=0.1", fails=True)
    with pytest.raises(ValueError, match="line 2: Qubit 0 is used twice"):
        Circuit("H 0\nT 0").with_noise(NoiseModel.uniform_depolarizing(0.01))


def test_stimflows_tag_exempts_a_gate_only_from_a_preset():
    noisy = Circuit("H[noiseless-virtual] 0").with_noise(NoiseModel(depolarize1=0.1))
    assert noisy == Circuit("H[noiseless-virtual] 0\nDEPOLARIZE1(0.1) 0")
