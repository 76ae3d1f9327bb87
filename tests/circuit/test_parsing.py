"""Reading circuits: round trips, files as people save them, and refusals."""

import pickle
import random

import pytest
import stim

from random_circuits import random_circuit
from tusq_ftqc import Circuit
from tusq_ftqc._circuit.printing import to_text
from tusq_ftqc._circuit.readers.common_lines import read_common_line
from tusq_ftqc._circuit.readers.parser import exact_text

TEXT = "# A comment.\nRX 0 1\nREPEAT 2 {\n    T 0\n    R_ZZ(0.1) 0 1\n}\nM(0.125) 0\nDETECTOR(1, 2) rec[-1]\n"


def test_tagged_forms():
    written = "T[a#b] 0\nT_DAG 1\nTPP X0*Y1\nR_Y(-0.5) 2\nU(0.1, 0.2, 1e-30) 0\nR_XX[b](0.25) 0 1\nH[kept] 0"
    assert str(Circuit(written).to_stim()).splitlines() == [
        "S[T:a#b] 0",
        "S_DAG[T] 1",
        "SPP[T] X0*Y1",
        "I[R_Y(theta=-0.5*pi)] 2",
        "I[U3(theta=0.1*pi, phi=0.2*pi, lambda=1e-30*pi)] 0",
        "SPP[R_PAULI(theta=0.25*pi):b] X0*X1",
        "H[kept] 0",
    ]


def test_angles_and_probabilities_keep_every_digit():
    angle, p = 0.12345678901234568, 0.0012345678901234567
    circuit = Circuit(f"REPEAT[a\\Cb] 2 {{\nR_Z({angle!r}) 0\nX_ERROR({p!r}) 0\n}}")
    for copy in (Circuit(circuit.to_stim()), Circuit(str(circuit)), pickle.loads(pickle.dumps(circuit))):
        (block,) = copy._operations
        assert (block.body[0].turns[0].angle, block.body[1].args) == (angle, (p,))
        assert copy.to_stim()[0].tag == "a]b"


def test_sizes_are_those_of_stim():
    text = "QUBIT_COORDS(1) 7\nREPEAT 3 {\nCX sweep[4] 0\nHERALDED_ERASE(0.1) 1\nMXX 0 1\nDETECTOR rec[-1]\nTICK\n}"
    text += "\nOBSERVABLE_INCLUDE(2) rec[-6]"
    names = [name for name in dir(stim.Circuit) if name.startswith("num_")]
    assert len(names) >= 6
    assert [getattr(Circuit(text), name) for name in names] == [getattr(stim.Circuit(text), name) for name in names]


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", " \n\n")),
        TEXT.replace(" ", "\t").encode(),
        TEXT.replace("RX 0 1", "RX 0\u00a01").encode(),
        TEXT.lower().rstrip().encode(),
        TEXT.replace("comment", "Größe\x85 ± π").encode("cp1252", "replace"),
        TEXT.replace("{\n", "{").replace("}\n", "} ").encode(),
    ],
)
def test_files_as_people_save_them(data, tmp_path):
    path = tmp_path / "my circuit.stim"
    path.write_bytes(data)
    assert Circuit.from_file(path) == Circuit(TEXT)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("FOO 0", "Gate not found"),
        ("R_Z(pi/4) 0", "half-turns"),
        ("R_Z(0.25*pi) 0", "half-turns"),
        ("R_Z(1e999) 0", "finite"),
        ("R_Z(nan) 0", "finite"),
        ("RZ(0.25) 0", "RZ is a reset.*R_Z"),
        ("R_Z 0", "takes 1 argument "),
        ("T(0.1) 0", "takes 0 arguments"),
        ("T !0", "T takes qubit indices"),
        ("R_XX(0.1) 0 1 2", "groups of 2"),
        ("CCZ 0 1 1", "different qubits"),
        ("DEPOLARIZE3(1.5) 0 1 2", "at most 1"),
        ("X_ERROR(2) 0", "probability"),
        ("I[R_Z(theta=0.25)] 0", "looks like a rotation"),
        ("I[R_Z(0.25*pi)] 0", "looks like a rotation"),
        ("I[r_z(theta=0.25*pi)] 0", "looks like a rotation"),
        ("H[R_Z(theta=0.25*pi)] 0", "looks like a rotation"),
        ("I[U3(theta=1*pi, phi=1*pi)] 0", "looks like a rotation"),
        ("I[R_PAULI(theta=0.25*pi)] 0", "looks like a rotation"),
        ("S[t] 0", "looks like a T gate"),
        ("S[T_DAG] 0", "looks like a T gate"),
        ("I[T] 0", "looks like a T gate"),
        ("S[T 0", "tag"),
        ("I_ERROR[AMPLITUDE_DAMPING] 0", "looks like a channel"),
        ("I[leakage] 0", "looks like a channel"),
        ("LEAKAGE(1.5) 0", "probability"),
        ("EXP_VAL 0", "looks like an EXP_VAL"),
        ("EXP_VAL X0*Y0", "anti-Hermitian"),
        ("S 0 rec[-1]", "pairs of a bit and a qubit"),
        ("MPP X0*Z0", "anti-Hermitian"),
        ("R_PAULI(0.1) X0*Y0", "anti-Hermitian"),
        ("DETECTOR rec[-2]", "there are 1 so far"),
        ("DETECTOR rec[-0]", "names no measurement"),
        ("CX 0 rec[-1]", "only be its control"),
        ("H 0 é", r"character '\\xe9'"),
        ("H\x000", "character"),
        ("}", "closes no block"),
        ("REPEAT 2 {", "never closed"),
        ("REPEAT 0 {\n}", "at least 1"),
        ("REPEAT -1 {\n}", "whole count"),
        ("REPEAT 1000000000000000000 {\nH 0\n}", "limit is 50,000,000"),
        ("REPEAT 100000 {\nREPEAT 100000 {\n}\n}", "limit is 50,000,000"),
        ("REPEAT 1 {" * 101, "nested more than 100"),
        ("H 16000000", "limit of 1,048,575"),
        ("H 99999999999999999999", "limit of 1,048,575"),
        ("OBSERVABLE_INCLUDE(1e15) rec[-1]", "limit of 1,048,575"),
        ("H " + " ".join(map(str, range(40_000))), "more than 32,768 qubits"),
        ("ELSE_CORRELATED_ERROR(0.1) X0\nDEPOLARIZE3(0.1) 0 1 2", "directly follow"),
    ],
    ids=lambda text: text[:30].encode("unicode_escape").decode(),
)
def test_bad_lines_are_named(line, message):
    with pytest.raises(ValueError, match=f"^line 3: .*{message}") as error:
        Circuit(f"M 0\n\n{line}\nH 0").compile_sampler()
    assert "\n" not in str(error.value)


def test_damaged_text_is_read_or_refused():
    rng, outcomes = random.Random(0), set()
    pieces = [
        "",
        "[",
        "]",
        "(",
        ")",
        "!",
        "*",
        "rec[-1]",
        "sweep[0]",
        "{",
        "}",
        "\n",
        " ",
        "9",
        "-",
        ",",
        "#",
        "é",
        "T",
    ]
    for seed in range(1500):
        text = random_circuit(seed % 50, length=6)
        at = rng.randrange(len(text))
        try:
            circuit = Circuit(text[:at] + rng.choice(pieces) + text[at + rng.randrange(3) :])
            circuit._source()
        except ValueError as error:
            assert str(error).startswith("line ")
            outcomes.add("refused")
        else:
            assert circuit.compile_counter("all").count(10).shots == 10
            assert circuit.compile_sampler().sample(2).shape == (2, circuit.num_measurements)
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


def test_common_lines_are_read_as_stim_reads_them():
    rng, outcomes = random.Random(0), set()
    args = [
        "",
        "()",
        "(0.1)",
        "(1)",
        "(1.5)",
        "(-0)",
        "(-1)",
        "(0.5, 0.25,0.5)",
        "(0.1,0,1e-3)",
        "(1e999)",
        "(.5)",
        "(1-)",
    ]
    targets = ["", " 0", " 007 1", " 1 1", " 0 1 2", " rec[-1]", " rec[-0]", " 9999999 0 "]
    for name in sorted(stim.gate_data()) * 60:
        text = name + rng.choice(["", "", "[a b]", "[a#]"]) + rng.choice(args) + rng.choice(targets)
        if common := read_common_line(text, 1):
            assert to_text([common]) == exact_text(stim.Circuit(text)), text
        outcomes.add(bool(common))
    assert outcomes == {False, True}


def test_a_line_reads_the_same_after_others_with_its_head():
    heads = ["H", "CX", "T", "R_Z(0.1)", "R_ZZ(0.1)", "R_ZZ_ERROR(0.1)", "M(0.1)", "MPAD", "CH", "LEAKAGE(0.1)", "S[T]"]
    for head in heads:
        lines = [f"{head} {targets}" for targets in ("0 1", "1 0", "1 0 0 1")]
        assert str(Circuit("\n".join(lines))) == "".join(str(Circuit(line)) for line in lines)
    for bad in ("CX 2 2", "CX 2", "R_ZZ(0.1) 3"):
        with pytest.raises(ValueError, match="line 3"):
            Circuit(f"CX 0 1\nR_ZZ(0.1) 0 1\n{bad}")
