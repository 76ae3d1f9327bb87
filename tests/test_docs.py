"""Runs the examples: each page's `sh` and `python` blocks, in order, in a folder that has the project's circuits."""

import doctest
import inspect
import io
import os
import pathlib
import re
import subprocess
import sys

import nbclient
import nbformat
import numpy as np
import pytest
import sinter

import tusq_ftqc
from tusq_ftqc import Circuit

ROOT = pathlib.Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    (tmp_path / "circuits").symlink_to(ROOT / "circuits")
    environment = os.environ | {"PATH": f"{pathlib.Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in examples(page):
        (tmp_path / "example").write_text(code)
        command = [sys.executable if language == "python" else "sh", *["-e"] * (language == "sh"), "example"]
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
        assert result.returncode == 0, code + result.stderr


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+\.\w+)", page.read_text())]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def test_imports_run_in_the_order_that_the_architecture_gives():
    table = re.findall(r"^\| `(_\w+)(?:/|\.py)` \|", (ROOT / "docs" / "architecture.md").read_text(), re.M)
    for path in (ROOT / "tusq_ftqc").glob("_[a-z]*/**/*.py"):
        own = path.relative_to(ROOT / "tusq_ftqc").parts[0]
        for imported in set(re.findall(r"from tusq_ftqc\.(_\w+)", path.read_text())) - {"_core"}:
            assert table.index(imported) <= table.index(own), path


def public_functions():
    for name in tusq_ftqc.__all__:
        owner = getattr(tusq_ftqc, name)
        members = inspect.getmembers(owner, inspect.isroutine) if inspect.isclass(owner) else [("", owner)]
        # Stim documents the methods that are only passed on to it.
        yield from (
            pytest.param(function, id=f"{name}.{member}")
            for member, function in members
            if not member.startswith("_") and not (function.__doc__ or "").startswith("`stim.Circuit.")
        )


@pytest.mark.parametrize("function", [Circuit, *public_functions()])
def test_each_public_function_has_an_example_that_runs(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = vars(tusq_ftqc) | {"io": io, "np": np, "pathlib": pathlib, "sinter": sinter, "sys": sys}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(function), names, function.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


def test_the_notebook_runs_and_shows_its_report_and_progress(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{pathlib.Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "docs" / "getting_started.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in data for data in shown) == 2
    assert sum("fault distance" in data.get("text/html", "") for data in shown) == 1
    # Each drawing of the table took the place of the last.
    assert sum("tasks" in data.get("text/plain", "") for data in shown) == 1
