"""The plug-in under plain sinter, and a Dask cluster."""

import os
import pathlib
import pickle
import re
import signal
import subprocess
import sys
import threading
import time

import dask
import distributed
import numpy as np
import pytest
import sinter
import stim

import tusq_ftqc
from agreement import assert_binomial
from rare_cases import majority_fails, repetition
from sweep_helpers import DISCARD_RATE, ERROR_RATE, T_CIRCUIT, LookupDecoder, memory
from tusq_ftqc import Circuit
from tusq_ftqc._support.result_files import read_results
from tusq_ftqc._workflows.sweeps import cluster as cluster_module
from tusq_ftqc._workflows.sweeps.sinter_tasks import circuit_of

SINTER = pathlib.Path(sys.executable).with_name("sinter")


def test_plain_sinter_gets_real_t_rates_unthrottled(tmp_path):
    (tmp_path / "t.stim").write_text(T_CIRCUIT)
    command = "collect --circuits t.stim --decoders tusq-perfectionist tusq-pymatching --max_shots 1_000_000_000_000"
    command += " --custom_decoders_module_function tusq_ftqc:sinter_samplers --processes 2 --save_resume_filepath s.csv"
    subprocess.run([SINTER, *command.split(), "--quiet"], cwd=tmp_path, check=True, timeout=200)
    results = {stats.decoder: stats for stats in sinter.read_stats_from_csv_files(tmp_path / "s.csv")}
    assert [stats.shots for stats in results.values()] == [10**12] * 2
    assert_binomial(results["tusq-perfectionist"].discards, 10**12, DISCARD_RATE)
    assert_binomial(results["tusq-perfectionist"].errors, 10**12, (1 - DISCARD_RATE) * ERROR_RATE)
    assert_binomial(results["tusq-pymatching"].errors, 10**12, ERROR_RATE)


def test_a_task_from_a_circuit_with_no_error_model_keeps_every_digit():
    p = 0.100000449
    circuit = Circuit(f"RX 0\nT 0\nX_ERROR[mine]({p}) 1\nMX 0\nM 1\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]")
    task = tusq_ftqc.sinter_task(circuit)
    assert circuit_of(pickle.loads(pickle.dumps(task))) == circuit
    samplers = tusq_ftqc.sinter_samplers()
    assert list(samplers)[:3] == ["tusq-perfectionist", "tusq-pymatching", "tusq-pymatching-correlated"]
    (stats,) = sinter.collect(
        num_workers=1, tasks=[task], decoders=["tusq-perfectionist"], custom_decoders=samplers, max_shots=10**16
    )
    assert_binomial(stats.discards, 10**16, p)
    with pytest.raises(ValueError, match="no error model to decode with"):
        samplers["tusq-pymatching"].compiled_sampler_for_task(task)


def test_a_wrapped_decoder_gets_the_masks_and_the_right_model():
    circuit = stim.Circuit(
        "X_ERROR(0.25) 1\nI[R_X(theta=0.25*pi)] 0\nM 0 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    decoder = LookupDecoder()
    sampler = tusq_ftqc.sinter_samplers({"lookup": decoder})["tusq-lookup"]
    # What sinter fills in lacks the rotation; what a user gives is used as it is.
    for model, num_errors in [(circuit.detector_error_model(), 2), (stim.DetectorErrorModel("error(0.3) D0 L0"), 1)]:
        mask = np.ones(1, dtype=np.uint8)
        task = sinter.Task(circuit=circuit, detector_error_model=model, postselected_observables_mask=mask)
        compiled = sampler.compiled_sampler_for_task(task)
        assert decoder.dem.num_errors == num_errors
        stats = sum((compiled.sample(10**6) for _ in range(4)), sinter.AnonTaskStats())
        assert stats.errors == 0
        assert_binomial(stats.discards, stats.shots, 0.25 * 0.8535534 + 0.75 * 0.1464466)


def test_sinter_combines_and_plots_our_results(tusq):
    tusq("gen --code repetition_code --p 0.01 0.02 --out_dir .")
    flags = "--decoders pymatching-gap --cache 1 --max_shots 1e5 --metadata_func auto --processes 1"
    tusq(f"collect {flags} --save_resume_filepath s.csv --circuits", pathlib.Path().glob("*.stim"))
    combined = subprocess.run([SINTER, "combine", "s.csv"], check=True, capture_output=True, text=True).stdout
    assert [int(line.split(",")[0]) for line in combined.splitlines()[1:]] == [10**5] * 2
    subprocess.run([SINTER, "plot", "--in", "s.csv", "--x_func", "m.p", "--out", "s.png"], check=True)
    assert pathlib.Path("s.png").read_bytes().startswith(b"\x89PNG")


def test_a_cluster_that_loses_a_worker_counts_every_shot_once(tusq):
    circuit, shots = memory(distance=5, p=0.006), 600_000
    circuit.to_file("m.stim")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        shots_at_kill = []

        def kill_mid_run():
            for _ in range(6000):
                if os.path.exists("s.csv") and len(rows := read_results("s.csv")) >= 6:
                    os.kill(victim, signal.SIGKILL)
                    shots_at_kill.append(sum(row.shots for row in rows))
                    return
                time.sleep(0.01)

        killer = threading.Thread(target=kill_mid_run)
        killer.start()
        flags = f"--max_shots {shots} --max_batch_size 20000 --seed 1 --save_resume_filepath s.csv"
        tusq(f"collect --circuits m.stim --decoders pymatching {flags} --scheduler {cluster.scheduler_address}")
        killer.join()
        (through_client,) = tusq_ftqc.collect(
            tasks=[Circuit(T_CIRCUIT)], decoders=["perfectionist"], max_shots=10**12, scheduler=client, seed=1
        )
        assert client.status == "running"

    (stats,) = sinter.read_stats_from_csv_files("s.csv")
    assert shots_at_kill[0] < stats.shots == shots
    local = Circuit(circuit).compile_counter(decoder="pymatching", seed=2).count(shots)
    assert_binomial(stats.errors, stats.errors + local.errors, 0.5)
    assert_binomial(through_client.discards, 10**12, DISCARD_RATE)


def test_the_plug_in_runs_on_a_machine_with_more_cores_than_the_limit_of_threads(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 384)
    sampler = tusq_ftqc.sinter_samplers()["tusq-perfectionist"]
    assert sampler.compiled_sampler_for_task(tusq_ftqc.sinter_task(Circuit(T_CIRCUIT))).sample(50).shots == 50


class Killer(LookupDecoder):
    """Ends its worker's process, until the file has this many lines."""

    def __init__(self, path, deaths):
        super().__init__()
        self.path, self.deaths, self.is_deterministic = path, deaths, True

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        if self.deaths < 0:
            raise RuntimeError("no licence\nat all")
        with open(self.path, "a+") as file:
            if file.tell() < self.deaths:
                file.write("x")
                file.flush()
                os.kill(os.getpid(), signal.SIGKILL)
        return super().decode_shots_bit_packed(bit_packed_detection_event_data=bit_packed_detection_event_data)


def test_a_cluster_resubmits_a_batch_that_was_given_up_and_names_other_failures(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_MOST_SUBMISSIONS", 2)
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster) as client,
    ):

        def sweep(deaths, **limits):
            decoders = {"killer": Killer(tmp_path / str(deaths), deaths)}
            tasks = [Circuit(T_CIRCUIT)]
            return tusq_ftqc.collect(
                tasks=tasks, decoders=decoders, custom_decoders=decoders, scheduler=client, **limits
            )

        (rare,) = tusq_ftqc.collect(
            tasks=[Circuit(repetition(21, 0.01))], decoders=["pymatching"], rare=True, max_errors=400, scheduler=client
        )
        assert rare.errors == pytest.approx(rare.shots * majority_fails(21, 0.01), rel=0.25)
        assert sweep(1, max_shots=1000)[0].shots == 1000
        with pytest.raises(ChildProcessError, match="every worker that took one batch died, in 2 submissions"):
            sweep(99, max_shots=1000)
        assert [(tmp_path / name).read_text() for name in ("1", "99")] == ["x", "xx"]
        with pytest.raises(ChildProcessError, match=r"failed on a Dask worker \(RuntimeError: no licence\).$"):
            sweep(-1, max_shots=1000)


def test_a_scheduler_needs_no_package_of_ours_and_its_loss_is_one_line(tusq):
    pathlib.Path("t.stim").write_text(T_CIRCUIT)
    script = "import sys; sys.modules['tusq_ftqc'] = None; from distributed.cli.dask_scheduler import main; main()"
    flags = ["--host", "127.0.0.1", "--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [
        ["-c", script, *flags],
        ["-m", "distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny", *flags[:2], *flags[4:]],
    ]
    scheduler, worker = (
        subprocess.Popen([sys.executable, *command, "--scheduler-file", "s.json"], stderr=subprocess.DEVNULL)
        for command in commands
    )

    def wait_for(name, text):
        while not (os.path.exists(name) and text in pathlib.Path(name).read_text()) and scheduler.poll() is None:
            time.sleep(0.05)

    try:
        wait_for("s.json", "}")
        address = re.search(r"tcp://[0-9.:]+", pathlib.Path("s.json").read_text())[0]
        threading.Thread(target=lambda: (wait_for("s.csv", "tusq-vacuous"), scheduler.kill())).start()
        flags = f"--max_shots 1e29 --max_batch_size 1e6 --save_resume_filepath s.csv --quiet --scheduler {address}"
        assert "The Dask scheduler was lost" in tusq(
            f"collect --circuits t.stim --decoders vacuous {flags}", fails=True
        )
        assert "Traceback" not in tusq.err
        assert read_results("s.csv")
    finally:
        for process in (scheduler, worker):
            process.kill()
            process.wait()
