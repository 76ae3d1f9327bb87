"""The sizes of batches, against a pretended clock, and the processes that run them."""

import multiprocessing
import os
import sys
import threading
import types

import pytest
import sinter

import tusq_ftqc
from agreement import assert_binomial
from rare_cases import majority_fails, repetition
from tusq_ftqc import Circuit
from tusq_ftqc._count.counter import Batch
from tusq_ftqc._workflows import batch_size
from tusq_ftqc._workflows.batch_size import BatchLimits, BatchSizer

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere a verification decodes on one core.")


def sizes_and_seconds(monkeypatch, limits, seconds_of, wanted=10**40):
    clock = types.SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(batch_size, "time", clock)
    sizer, sizes = BatchSizer(limits), []
    while shots := sizer.next_size(wanted - sum(sizes)):
        sizes.append(shots)
        clock.now += seconds_of(shots)
        sizer.learn(Batch(sinter.AnonTaskStats(shots=shots, seconds=seconds_of(shots)), seconds_of(shots)))
    return sizes, clock.now


@pytest.mark.parametrize("power", [0.5, 0.7, 1])
@pytest.mark.parametrize("most_in_one_batch", [3e3, 1e6, 4e9, 7e13])
def test_merging_batches_fill_the_time_with_few_large_ones(monkeypatch, power, most_in_one_batch):
    limits = BatchLimits(1, total_seconds=10, least_cost_power=0.6)
    sizes, seconds = sizes_and_seconds(monkeypatch, limits, lambda n: 1e-3 + 10 * (n / most_in_one_batch) ** power)
    assert 9 < seconds < (10 if power == 1 else 11)
    # The last, small batch may run so late that it is abandoned.
    assert sum(sizes[:-1] if seconds > 10.5 else sizes) > {0.5: 0.3, 0.7: 0.6, 1: 0.9}[power] * most_in_one_batch


@pytest.mark.parametrize("start_up", [0, 0.01, 0.5])
def test_batches_that_cannot_be_abandoned_end_in_time(monkeypatch, start_up):
    limits = BatchLimits(16, total_seconds=10, most_growth=100, most_last_growth=8)
    sizes, seconds = sizes_and_seconds(monkeypatch, limits, lambda n: start_up + 1e-6 * n)
    assert 9 < seconds < 10 + start_up
    assert sum(sizes) > 1e6 * (9.6 - 10 * start_up)


def test_the_clock_does_not_choose_the_sizes_while_there_is_time(monkeypatch):
    limits = BatchLimits(16, total_seconds=1000, most_growth=100, most_last_growth=8)
    fast, _ = sizes_and_seconds(monkeypatch, limits, lambda n: 1e-4 + 1e-8 * n, 10**7)
    slow, _ = sizes_and_seconds(monkeypatch, limits, lambda n: 1e-2 + 1e-6 * n, 10**7)
    assert fast == slow
    assert sum(fast) == 10**7


def test_batches_grow_toward_a_goal_that_moves():
    sizer = BatchSizer(BatchLimits())
    sizer.learn(Batch(sinter.AnonTaskStats(shots=10**10, seconds=1e-3), 1e-10, is_linear=True))
    assert sizer.next_size(10**19 + 1) >= 2 * 10**10


class LocalDecoder(sinter.Decoder, sinter.CompiledDecoder):
    """A majority vote among three qubits, which cannot be pickled. In a worker it first calls `in_worker`."""

    is_deterministic = True

    def __init__(self, in_worker):
        self.lock, self.home, self.in_worker = threading.Lock(), os.getpid(), in_worker

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        if os.getpid() != self.home:
            self.in_worker()
        return (bit_packed_detection_event_data == 1).view("uint8")


def verify_on_two_cores(in_worker, seed=1):
    options = {"max_shots": 10**6 + 1, "max_seconds": 1000, "max_weight": 1, "threads": 2, "seed": seed}
    return tusq_ftqc.verify(Circuit(repetition(3, 0.1)), decoder=LocalDecoder(in_worker), **options)


@needs_fork
def test_a_verification_on_two_cores_reproduces_and_leaves_no_worker(tmp_path):
    before = set(multiprocessing.active_children())
    report = verify_on_two_cores(lambda: (tmp_path / str(os.getpid())).touch())
    assert len(list(tmp_path.iterdir())) == 2
    assert set(multiprocessing.active_children()) <= before
    assert report.shots == 10**6 + 1
    assert_binomial(report.errors, report.shots, majority_fails(3, 0.1))
    assert report.errors == verify_on_two_cores(int).errors != verify_on_two_cores(int, seed=2).errors


@needs_fork
def test_a_workers_failure_reaches_the_caller():
    with pytest.raises(ChildProcessError, match="A worker died"):
        verify_on_two_cores(lambda: os._exit(1))
    with pytest.raises(ZeroDivisionError):
        verify_on_two_cores(lambda: 1 / 0)
