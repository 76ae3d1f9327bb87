import os

# Before NumPy loads: the oracle's matrices are tiny, and BLAS threads only fight the parallel test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Compiling the MPS library's kernels takes longer than running them uncompiled on these small states.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import gc
import pathlib

import pytest

from tusq_ftqc._cli.main import main


def pytest_collection_finish():
    """Each full search for garbage would otherwise go through all the large libraries that the tests have imported."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def tusq(capfd, tmp_path, monkeypatch):
    """Runs the command in a scratch folder, and returns what it printed; or, with `fails`, its one-line message."""
    monkeypatch.chdir(tmp_path)

    def run(*args, fails=False, status=None):
        capfd.readouterr()
        words = [word for arg in args for word in (arg.split() if isinstance(arg, str) else map(str, arg))]
        returned = main(words)
        out, run.err = capfd.readouterr()
        assert returned == (status or int(fails)), run.err
        return run.err.splitlines()[-1] if fails else out

    return run


@pytest.fixture
def public_circuits():
    """The clifft-bench corpus, which is not part of the project."""
    if not (folder := os.environ.get("TUSQ_PUBLIC_CIRCUITS")):
        pytest.skip("Set TUSQ_PUBLIC_CIRCUITS to the folder of the public benchmark circuits.")
    return pathlib.Path(folder)


@pytest.fixture
def published_circuits(public_circuits):
    """The circuits of Gidney, Shutty and Jones, which lie beside that corpus."""
    if not (folder := public_circuits.parent / "published").is_dir():
        pytest.skip("Put the folder of the published protocols beside TUSQ_PUBLIC_CIRCUITS.")
    return pathlib.Path(folder)
