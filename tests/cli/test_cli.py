"""`tusq sample`, `detect`, `inspect` and `gen`."""

import os
import pathlib
import subprocess
import sys

import pytest
import sinter
import stim

from agreement import assert_binomial
from tusq_ftqc import Circuit
from tusq_ftqc._circuit.passes.proxy import clifford_proxy
from tusq_ftqc._circuit.printing import to_text
from tusq_ftqc._run import shot_arrays, shot_files

FIXED = "X 1\nX_ERROR(1) 0 4 10\nM " + " ".join(map(str, range(11))) + "\n"
FIXED += "".join(f"DETECTOR rec[-{k}]\n" for k in range(1, 12)) + "OBSERVABLE_INCLUDE(1) rec[-1]\n"
CIRCUITS = pathlib.Path(__file__).parents[2] / "circuits"


@pytest.mark.parametrize("file_format", shot_files.FORMATS)
@pytest.mark.parametrize(
    "command",
    ["sample", "sample --skip_reference_sample", "detect", "detect --append_observables", "detect --obs_out {}.obs"],
)
def test_output_is_that_of_stim(command, file_format, tusq, monkeypatch):
    if "obs_out" in command and file_format == "dets":
        pytest.skip("Stim refuses this combination.")
    monkeypatch.setattr(shot_arrays, "_MOST_SHOTS_A_BATCH", 128)
    monkeypatch.setattr(shot_files, "_BITS_A_SLICE", 1)
    pathlib.Path("c.stim").write_text(FIXED)
    command += f" --in c.stim --shots 320 --out {{}}.out --out_format {file_format}"
    command += f" --obs_out_format {file_format}" * ("obs_out" in command)
    tusq(command.replace("{}", "ours"))
    assert stim.main(command_line_args=command.replace("{}", "stim").split()) == 0
    files = list(pathlib.Path().glob("stim.*"))
    assert files
    for theirs in files:
        assert theirs.with_stem("ours").read_bytes() == theirs.read_bytes()


def test_an_endless_stream_starts_at_once_and_ends_quietly_with_its_reader():
    command = [sys.executable, "-m", "tusq_ftqc", "sample", "--shots", "1e15", "--seed", "1"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(b"RX 0\nT 0\nMX 0")
        process.stdin.close()
        ones = process.stdout.read(200_000).count(b"1")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
    assert_binomial(ones, 100_000, 0.1464466)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sample --in missing.stim", "tusq sample: missing.stim: No such file or directory."),
        ("inspect --in .", "Is a directory"),
        ("detect --in bad.stim --out kept.txt", "tusq detect: bad.stim: line 2: "),
        ("sample --in good.stim --out good.stim", "named twice"),
        ("sample --in good.stim --out no/such/folder", "No such file"),
        ("sample --in good.stim --out kept.txt --out_format ptb64", "multiple of 64"),
        ("sample --in good.stim --threads 1000", "threads must be from 1 to 256"),
        ("gen --code surface_code --p 0.1 0.2", "make 2 circuits. Give --out_dir"),
        ("gen --code color_code --distance 4", "d=4"),
        ("gen --code surface_code --task memory", "no task 'memory'"),
        ("gen --code surface_code --rounds 1e20", "limit"),
        ("gen --code cultivation --rounds 2", "does not apply"),
    ],
)
def test_failures_are_one_line_and_lose_nothing(command, message, tusq):
    files = {"good.stim": "M 0", "bad.stim": "M 0\nR_Z(pi) 0", "kept.txt": "precious"}
    for name, text in files.items():
        pathlib.Path(name).write_text(text)
    assert message in tusq(command, fails=True)
    assert tusq.err.count("\n") == 1
    assert all(pathlib.Path(name).read_text() == text for name, text in files.items())


def test_inspect(tusq):
    pathlib.Path("c.stim").write_text("RX 0 1\nT 0 1\nMXX 0 1\nDETECTOR rec[-1]\nM(0.1) 2\nDETECTOR rec[-1]")
    facts = dict(line.split(":", 1) for line in tusq("inspect --in c.stim").splitlines())
    firsts = {name: facts[name].split()[0] for name in ("qubits", "rotations", "k", "checks", "memory")}
    assert firsts == {"qubits": "3", "rotations": "2", "k": "2", "checks": "1", "memory": "64"}


def test_gen_writes_a_grid_of_stim_circuits(tusq):
    paths = tusq("gen --code surface_code --distance 3 5 --rounds 2d --p 0.0012345678 1e-5 --out_dir grid").split()
    assert len(paths) == 4
    for path in paths:
        values = sinter.comma_separated_key_values(path)
        assert values["r"] == 2 * values["d"]
        assert Circuit.from_file(path).to_stim() == stim.Circuit.generated(
            "surface_code:rotated_memory_z",
            distance=values["d"],
            rounds=values["r"],
            after_clifford_depolarization=values["p"],
            after_reset_flip_probability=values["p"],
            before_measure_flip_probability=values["p"],
            before_round_data_depolarization=values["p"],
        )


def test_gen_over_rotates_after_every_gate(tusq):
    text = tusq("gen --code repetition_code --rounds 3 --over_rotation 0.02 --over_rotation_axis X")
    lines = text.splitlines()
    gates = [at for at, line in enumerate(lines) if line.startswith("CX")]
    assert [lines[at + 1] for at in gates] == [lines[at].replace("CX", "R_X_ERROR(0.02)") for at in gates] != []
    assert Circuit(text).compile_counter("all", seed=1).count(10**6).discards > 0


def test_the_kept_circuits_are_what_gen_writes(tusq):
    paths = list(CIRCUITS.glob("*.stim"))
    assert paths
    for path in paths:
        values = sinter.comma_separated_key_values(path)
        assert tusq(f"gen --code {values['code']} --distance {values['d']} --p {values['p']}") == path.read_text()


@pytest.mark.parametrize(("distance", "n"), [(3, 7), (5, 19)])
def test_cultivation_makes_a_t_state(distance, n, tusq):
    text = tusq(f"gen --code cultivation --distance {distance}")
    stats = Circuit(text).compile_counter("all").count(10**15)
    assert (stats.discards, stats.errors) == (0, 0)
    # Before its readout the logical qubit has <X> = <Y> = 1/√2. Y on all its qubits is -Y.
    body = text[: text.index("# Read out")]
    for letter, p in (("X", 0.1464466), ("Y", 0.8535534)):
        product = "*".join(f"{letter}{q}" for q in range(n))
        assert_binomial(Circuit(f"{body}MPP {product}").compile_sampler(seed=1).sample(10**5)[:, -1].sum(), 10**5, p)


def test_the_proxy_of_cultivation_has_distance_3(tusq):
    proxy = stim.Circuit(to_text(clifford_proxy(Circuit(tusq("gen --code cultivation --p 0.001"))._operations)))
    errors = proxy.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=8,
        dont_explore_edges_with_degree_above=99,
        dont_explore_edges_increasing_symptom_degree=False,
    )
    assert len(errors) == 3


def test_results_are_printed_in_an_ascii_terminal(tmp_path):
    (tmp_path / "terms").write_text("# A line break of Unicode's:\u2028 1 X0\n2 z0 * Z1\n", "utf-8")
    command = [sys.executable, "-m", "tusq_ftqc", "estimate", "--hamiltonian", tmp_path / "terms", "--shots", "5"]
    result = subprocess.run(command, input=b"X 0", env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True)
    assert result.stdout == f"-2 +- 0, from 5 shots{os.linesep}".encode(), result.stderr


@pytest.mark.parametrize("text", ["", "// Nothing yet.\n"])
def test_an_empty_qasm_file_is_named_as_such(text, tusq, tmp_path):
    (tmp_path / "empty.qasm").write_text(text)
    assert "empty.qasm: There is no OpenQASM program" in tusq("sample --in empty.qasm", fails=True)
