"""Python that is started in a checkout finds the package's folder there, which has no compiled core."""

import os
import pathlib
import shutil
import subprocess
import sys

import numpy as np
import pytest

import tusq_ftqc
from tusq_ftqc import _core

PROGRAM = "import tusq_ftqc; print(tusq_ftqc.Circuit('H 0\\nT 0 0 0 0\\nMX 0').compile_sampler().sample(9).sum())"


def copy_of_the_package(folder):
    ignored = shutil.ignore_patterns("_native", "_core.*", "__pycache__")
    return shutil.copytree(pathlib.Path(tusq_ftqc.__file__).parent, folder / "tusq_ftqc", ignore=ignored)


@pytest.fixture
def checkout(tmp_path):
    (copy_of_the_package(tmp_path / "checkout") / "_native").mkdir()
    return tmp_path / "checkout"


def run_in(checkout, *import_path):
    """Without `site`, so that the package is found only where the test has put it."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, import_path))}
    command = [sys.executable, "-S", "-c", PROGRAM]
    return subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True, timeout=120)


def test_the_installed_core_runs_with_the_modules_that_were_installed_with_it(checkout, tmp_path):
    shutil.copy(_core.__file__, copy_of_the_package(tmp_path / "installed"))
    (checkout / "tusq_ftqc" / "_api" / "__init__.py").write_text("raise SystemExit('This is of another version.')")
    result = run_in(checkout, tmp_path / "installed", pathlib.Path(np.__file__).parents[1])
    assert result.stdout == "9\n", result.stderr


def test_a_checkout_that_is_not_installed_says_so(checkout):
    assert "Run `pip install .`" in run_in(checkout).stderr
