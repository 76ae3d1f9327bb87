"""Times whole sweep commands side by side: against plain sinter, against a bare count, and against Clifft.

python experiments/sweep_benchmark.py FOLDER_OF_CIRCUITS
"""

import argparse
import io
import pathlib
import statistics
import subprocess
import sys
import tempfile
import time

import sinter

import benchmark
import peers
from tusq_ftqc import Circuit

TUSQ = [sys.executable, "-m", "tusq_ftqc"]
SINTER = [str(pathlib.Path(sys.executable).with_name("sinter"))]


def timed(command: list, repeats: int = 1) -> tuple[float, str]:
    """The median wall time, start-up included, and the last output."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        output = subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), output


def collect(program: list, circuits: list, flags: str, repeats: int = 1) -> tuple[float, list[sinter.TaskStats]]:
    seconds, output = timed([*program, "collect", "--quiet", "--circuits", *circuits, *flags.split()], repeats)
    return seconds, sinter.read_stats_from_csv_files(io.StringIO(output))


def against_sinter(cores: int) -> None:
    for distances, p, shots in [("3 5 7", "0.001 0.003", 10**6), ("9 11", "0.003 0.006", 40_000)]:
        with tempfile.TemporaryDirectory() as folder:
            grid = f"gen --code surface_code --distance {distances} --p {p} --out_dir {folder}"
            circuits = timed([*TUSQ, *grid.split()])[1].split()
            flags = f"--decoders pymatching --max_shots {shots} --metadata_func auto --processes {cores}"
            (ours, our_stats), (theirs, their_stats) = (collect(program, circuits, flags) for program in (TUSQ, SINTER))
        print(f"Surface codes, {shots:,} shots each: tusq {ours:.1f} s, sinter {theirs:.1f} s, {theirs / ours:.1f}×")
        errors = {str(stats.json_metadata): stats.errors for stats in their_stats}
        for stats in our_stats:
            point = stats.json_metadata
            print(f"  d = {point['d']}, p = {point['p']}: {stats.errors} errors, and {errors[str(point)]}")


def against_bare_count(folder: pathlib.Path, cores: int) -> None:
    path = folder / "msc_d5.stim"
    ours, _ = collect(TUSQ, [path], f"--decoders perfectionist --max_shots {10**12} --processes {cores}", repeats=5)
    script = f"import tusq_ftqc; tusq_ftqc.Circuit.from_file({str(path)!r}).compile_counter('all', threads={cores})"
    bare, _ = timed([sys.executable, "-c", f"{script}.count(10**12)"], repeats=5)
    print(f"msc_d5, 1e12 shots: tusq collect {ours:.2f} s, a bare count {bare:.2f} s, {ours / bare:.2f}× as long")


def against_clifft(folder: pathlib.Path, cores: int) -> None:
    flags = f"--decoders tusq-perfectionist --max_shots {10**12} --processes {cores}"
    flags += " --custom_decoders_module_function tusq_ftqc:sinter_samplers"
    seconds, (stats,) = collect(SINTER, [folder / "msc_d3_tagged.stim"], flags, repeats=3)
    text = (folder / "msc_d3.stim").read_text()
    runners = peers.clifft_runners(text, benchmark.reference_of(Circuit(text)), counts=True)
    clifft = cores * max(benchmark.probe(run, 2) for _, run in runners)
    rate = stats.errors / (stats.shots - stats.discards)
    print(
        f"msc_d3, 1e12 shots under plain sinter: {seconds:.2f} s, rate {rate:.3e}, "
        f"{stats.shots / seconds / clifft:,.0f}× Clifft's {clifft:.2g} shots a second (one core's, times {cores})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=pathlib.Path)
    parser.add_argument("--cores", type=int, default=2)
    args = parser.parse_args()
    against_sinter(args.cores)
    against_bare_count(args.folder, args.cores)
    against_clifft(args.folder, args.cores)


if __name__ == "__main__":
    main()
