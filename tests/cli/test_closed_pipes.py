"""A reader that leaves early, as `head` does, ends a command quietly with the status 141 on every system."""

import errno
import io
import os
import subprocess
import sys

import pytest

from tusq_ftqc._support import system

CIRCUIT = "X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"
BUFFERED = os.environ | {"PYTHONUNBUFFERED": ""}
COLLECT = "collect --circuits c.stim --decoders vacuous --max_shots 10 --processes 1"


def run_without_reader(command, closed_stream, folder):
    (folder / "c.stim").write_text(CIRCUIT)
    reading_end, writing_end = os.pipe()
    os.close(reading_end)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, closed_stream: writing_end}
    try:
        return subprocess.run(
            [sys.executable, "-m", "tusq_ftqc", *command.split()], cwd=folder, env=BUFFERED, input=b"1\n", **streams
        )
    finally:
        os.close(writing_end)


@pytest.mark.parametrize(
    "command",
    [
        "--version",
        "sample --help",
        "sample --in c.stim --histogram",
        "detect --in c.stim --shots 1e6",
        "m2d --circuit c.stim",
        "gen --code surface_code --distance 11",
        f"{COLLECT} --quiet",
    ],
)
def test_standard_output(command, tmp_path):
    result = run_without_reader(command, "stdout", tmp_path)
    assert (result.stderr, result.returncode) == (b"", 141)


@pytest.mark.parametrize(
    ("command", "status"), [(COLLECT, 141), ("sample --in missing.stim", 1), ("sample --mistyped", 2)]
)
def test_standard_error_and_a_failure_keeps_its_status(command, status, tmp_path):
    assert run_without_reader(command, "stderr", tmp_path).returncode == status


@pytest.mark.parametrize(("code", "raised"), [(errno.EINVAL, BrokenPipeError), (errno.EACCES, PermissionError)])
def test_only_the_error_by_which_windows_reports_it_is_translated(code, raised):
    class FailingFile(io.FileIO):
        def write(self, data):
            raise OSError(code, os.strerror(code))

    class FailingPipe(system._WindowsPipe, FailingFile):
        pass

    with FailingPipe(os.devnull, "w") as pipe, pytest.raises(raised):
        pipe.write(b"1")
