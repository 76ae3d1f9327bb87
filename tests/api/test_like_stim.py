"""`Circuit` and its samplers beside Stim's: the same on Clifford circuits, and right with our gates."""

import io
import pathlib
import pickle
import re
import xml.etree.ElementTree

import numpy as np
import pytest
import stim

import oracle
import tusq_ftqc
from agreement import assert_distribution, histogram
from random_circuits import random_circuit
from tusq_ftqc import Circuit

MEMORY = stim.Circuit.generated(
    "surface_code:rotated_memory_x", distance=3, rounds=4, after_clifford_depolarization=0.01
)
OURS = """\
T[mine] 0 1
TPP_DAG X0*Z2
R_X(0.125) 2
U3(0.1, 0.2, 0.3) 0
R_PAULI(-0.3) X0*Y1
R_Z_ERROR(0.01) 1
R_PAULI_ERROR(0.02) Z0*Z1
AMPLITUDE_DAMPING(0.1) 0
HERALDED_LEAKAGE(0.1) 2
DELAY(3) 1
EXP_VAL X0*Z1
"""


@pytest.mark.parametrize(
    "use",
    [
        lambda c: c + c[2:9:2],
        lambda c: (c * 3, 0 * c, np.int64(1) * c if isinstance(c, Circuit) else c, (c * 2) * 5),
        lambda c: (len(c), c[3], c[-1], [item.name for item in c], bool(c), bool(c[:0])),
        lambda c: (c.pop(), c.pop(2), c.insert(-2, c[4]), c.insert(1, c[5:8]), c),
        lambda c: (c.append("H", [1, 2]), c.append("h", 3), c.append("MPP", stim.PauliString("XYZ"), 0.1, tag="a]"), c),
        lambda c: (c.append_operation("X_ERROR", [0]), c.append(c[0]), c.append(c[:3]), c),
        lambda c: (c.append_from_stim_program_text("DETECTOR rec[-1]"), c.copy(), c.num_detectors),
        lambda c: (c.flattened(), c.without_noise(), c.without_noise().decomposed()),
        lambda c: (c.detector_error_model(decompose_errors=True), len(c.shortest_graphlike_error())),
        lambda c: (c.get_detector_coordinates([3]), c.get_final_qubit_coordinates(), c.reference_sample().tolist()),
        lambda c: (str(c.diagram()), str(c.diagram("detslice-svg", tick=3)), c.to_crumble_url()),
        lambda c: (c.has_flow(stim.Flow("1 -> Z0")), c.count_determined_measurements(), c.with_inlined_feedback()),
        lambda c: (
            c.approx_equals(MEMORY, atol=0),
            c.approx_equals(c.without_noise(), atol=1),
            c.approx_equals(5, atol=1),
        ),
    ],
)
def test_a_clifford_circuit_does_what_stims_does(use):
    assert use(Circuit(MEMORY)) == use(MEMORY.copy())


@pytest.mark.parametrize(
    "misuse",
    [
        lambda c: c.append("CX", [0]),
        lambda c: c.append("NOT_A_GATE", [0]),
        lambda c: c.append("X_ERROR", [0]),
        lambda c: c.append("H", [stim.target_rec(-1)]),
        lambda c: c[1000],
        lambda c: c.pop(1000),
        lambda c: c.insert(1000, c[0]),
        lambda c: c + 1,
        lambda c: c.from_file(5),
        lambda c: c.generated("no_code:memory", distance=3, rounds=3),
        lambda c: c.compile_detector_sampler().sample(1, separate_observables=True, prepend_observables=True),
        lambda c: c.compile_detector_sampler().sample(1, dets_out=np.zeros((2, 2), dtype=bool)),
    ],
)
def test_it_raises_what_stims_does_and_is_left_whole(misuse):
    with pytest.raises(Exception) as theirs:
        misuse(MEMORY.copy())
    circuit = Circuit(MEMORY)
    with pytest.raises(theirs.type):
        misuse(circuit)
    assert circuit == MEMORY


def test_our_gates_keep_their_names_through_every_way_of_building():
    circuit = Circuit(OURS)
    assert [str(item) for item in circuit] == OURS.splitlines()
    by_parts, by_items, by_stim = Circuit(), Circuit(), stim.Circuit()
    for item in circuit:
        by_parts.append(item.name, item.targets_copy(), item.gate_args_copy(), tag=item.tag)
        by_items.append(item)
        by_stim.append(item)
    assert by_parts == by_items == Circuit(by_stim) == pickle.loads(pickle.dumps(by_parts)) == circuit
    assert eval(repr(circuit * 2), {"tusq_ftqc": tusq_ftqc}) == circuit * 2
    assert (circuit * 2)[0].body_copy()[0].name == "T"
    circuit.to_file(text := io.StringIO())
    assert Circuit.from_file(io.StringIO(text.getvalue())) == Circuit.from_file(io.BytesIO(OURS.encode("utf-16")))


def test_built_gates_run_as_their_text_does():
    circuit = Circuit("RX 0 1 2")
    circuit.append("CCZ", range(3))
    circuit.append("R_XX", [0, 1], 0.3)
    circuit.append("MX", 0)
    circuit.append("T_DAG", [stim.target_rec(-1), 1])
    circuit += Circuit("H 1\nM 1") * 2
    text = "RX 0 1 2\nCCZ 0 1 2\nR_XX(0.3) 0 1\nMX 0\nT_DAG rec[-1] 1\nH 1\nM 1\nH 1\nM 1"
    assert_distribution(histogram(circuit.flattened().compile_sampler(seed=1).sample(1e5)), oracle.measurements(text))


def test_a_fragment_is_refused_only_when_it_is_run():
    fragment = Circuit("M 0\nDETECTOR rec[-1] rec[-2]")
    with pytest.raises(ValueError, match=r"line 2: rec\[-2\] names no measurement"):
        fragment.compile_detector_sampler()
    assert (Circuit("M 0") + fragment * 3).compile_detector_sampler().sample(1).shape == (1, 3)
    assert (fragment * 10**12).num_detectors == 10**12


@pytest.mark.parametrize("gate", ["X", "R_X(1)"])
def test_what_was_compiled_is_not_changed_by_edits(gate):
    circuit = Circuit(f"{gate} 0\nM 0\nDETECTOR rec[-1]")
    records, events = circuit.compile_sampler(), circuit.compile_detector_sampler()
    circuit.insert(1, stim.Circuit("X_ERROR(1) 0"))
    assert records.sample(1).all()
    assert not events.sample(1).any()
    assert not events.sample_with_faults(1)[0].any()
    assert circuit.compile_detector_sampler().sample(1).all()


def test_angles_are_compared_and_mistakes_get_suggestions():
    circuit = Circuit(OURS)
    assert circuit.approx_equals(Circuit(OURS.replace("0.125", "0.126")), atol=0.002)
    assert not circuit.approx_equals(Circuit(OURS.replace("0.125", "0.13")), atol=0.002)
    assert not Circuit("T 0").approx_equals(Circuit("S 0"), atol=1)
    with pytest.raises(ValueError, match=r"line 1: .*Did you mean 'T_DAG'"):
        Circuit("TDAG 0")
    with pytest.raises(IndexError, match="Did you mean 'DEPOLARIZE"):
        circuit.append("DEPOLARISE1", 0, 0.1)
    with pytest.raises(ValueError, match="R_Z takes 1 argument"):
        circuit.append("R_Z", 0)
    with pytest.raises(ValueError, match="looks like a T gate"):
        circuit.append("S", 0, tag="t")


def test_stims_own_methods_refuse_what_they_would_get_wrong():
    assert Circuit("R_Z(0.5) 0").has_flow(stim.Flow("X -> Y"))
    for gate in ("T", "R_X(0.1)", "AMPLITUDE_DAMPING(0.1)"):
        with pytest.raises(ValueError, match=r"line 2: has_flow is Stim's, and Stim cannot follow"):
            Circuit(f"H 0\n{gate} 0").has_flow(stim.Flow("X -> Y"))
    with pytest.warns(UserWarning, match="Clifford proxy"):
        assert len((Circuit("T 50") + MEMORY).shortest_graphlike_error()) == 3
    public = {name for name in dir(stim.Circuit) if not name.startswith("_")}
    assert not public - set(dir(Circuit))


def test_generated_circuits(tusq):
    assert (
        Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=4, after_clifford_depolarization=0.01)
        == MEMORY
    )
    assert Circuit.generated("qft", qubits=5, p=0.01) == Circuit(tusq("gen --code qft --qubits 5 --p 0.01"))
    with pytest.raises(ValueError, match="rounds does not apply to cultivation"):
        Circuit.generated("cultivation", rounds=3)


def test_diagrams_show_our_gates(tusq):
    text = str(Circuit(f"E(0.900001) X0\n{OURS}").diagram())
    for label in (
        "E[X](0.900001)",
        "-T-",
        "TPP_DAG[Z]",
        "R_X(0.125)",
        "U3(0.1,0.2,0.3)",
        "R_PAULI[Y](-0.3)",
        "EXP_VAL[X]",
    ):
        assert label in text
    assert len({len(line) for line in text.splitlines() if line.startswith("q")}) == 1
    for kind in ("timeline-svg", "timeslice-svg"):
        words = list(xml.etree.ElementTree.fromstring(str(Circuit(OURS).diagram(kind))).itertext())
        assert {"T", "TPP†", "0.125", "0.1,0.2,0.3"} <= set(words)
        assert not {"S", "E", "I"} & set(words)
    with pytest.raises(ValueError, match="Choose from timeline-text"):
        Circuit(OURS).diagram("detslice-svg")
    pathlib.Path("c.stim").write_text("H 0\nT 0")
    assert tusq("diagram --in c.stim") == "q0: -H-T-\n"


@pytest.mark.parametrize("seed", range(25))
def test_converted_records_have_the_oracles_detection_events(seed):
    text = random_circuit(seed)
    if re.search(r"OBSERVABLE_INCLUDE.*[XYZ]\d", text):
        text = "\n".join(line for line in text.splitlines() if "OBSERVABLE" not in line)
    circuit = Circuit(text)
    records = circuit.compile_sampler(seed=seed).sample(20_000)
    events = circuit.compile_m2d_converter().convert(measurements=records, append_observables=True)
    assert_distribution(histogram(events), oracle.detections(text))
    flips = circuit.compile_sampler(seed=seed, skip_reference_sample=True).sample(20_000)
    assert (flips ^ circuit.reference_sample() == records).all()


@pytest.mark.parametrize("bit_packed", [False, True])
def test_the_layouts_of_detection_events_are_stims(bit_packed, tmp_path):
    text = "X_ERROR(1) 0 2\nM 0 1 2\n" + "DETECTOR rec[-1]\nDETECTOR rec[-2]\n" * 5 + "OBSERVABLE_INCLUDE(1) rec[-3]"
    ours, theirs = Circuit(f"T 0\n{text}").compile_detector_sampler(), stim.Circuit(text).compile_detector_sampler()
    for layout in ({}, {"prepend_observables": True}, {"prepend_observables": True, "append_observables": True}):
        expected = theirs.sample(3, bit_packed=bit_packed, **layout)
        events, flips = np.zeros_like(expected), np.zeros((3, 1 if bit_packed else 2), dtype=expected.dtype)
        assert ours.sample(3, bit_packed=bit_packed, dets_out=events, obs_out=flips, **layout) is events
        assert (events == expected).all()
        assert flips.tolist() == [[2] if bit_packed else [False, True]] * 3
    for file_format in ("01", "b8", "r8", "hits", "dets", "ptb64"):
        for layout in ({}, {"prepend_observables": True}, {"append_observables": True}):
            for name, sampler in (("ours", ours), ("theirs", theirs)):
                sampler.sample_write(64, filepath=tmp_path / name, format=file_format, **layout)
            assert (tmp_path / "ours").read_bytes() == (tmp_path / "theirs").read_bytes()


def test_the_commands_for_models_and_conversions(tusq):
    pathlib.Path("c.stim").write_text("RX 0\nT 0 0 0 0\nZ_ERROR(0.25) 0\nT 0 0 0 0\nT 0 0\nS 0\nMX 0\nDETECTOR rec[-1]")
    pathlib.Path("m.01").write_text("1\n0\n")
    assert tusq("m2d --circuit c.stim --in m.01") == "0\n1\n"
    pathlib.Path("m.01").write_text("111\n")
    assert "1 records" in tusq("m2d --circuit c.stim --in m.01", fails=True)
    MEMORY.to_file("memory.stim")
    assert stim.DetectorErrorModel(tusq("dem --in memory.stim")) == MEMORY.detector_error_model(decompose_errors=True)


def test_the_format_of_a_file_that_is_not_written_is_not_checked(tusq):
    pathlib.Path("c.stim").write_text("M 0\nDETECTOR rec[-1]")
    assert tusq("detect --in c.stim --obs_out_format ptb64") == "0\n"
