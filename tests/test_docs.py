"""Runs each page's `sh` and `python` blocks, in order, in a folder that has the project's circuits.

They must print what the page shows. helpers/shown_output.py says how a page marks the figures that are sampled.
"""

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
from shown_output import example_of, examples_in
from tusq_ftqc import Circuit

ROOT = pathlib.Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return examples_in(page.read_text())


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_print_what_the_page_shows(page, tmp_path):
    (tmp_path / "circuits").symlink_to(ROOT / "circuits")
    environment = os.environ | {"PATH": f"{pathlib.Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for example in examples(page):
        (tmp_path / "example").write_text(example.code)
        command = [sys.executable, "example"] if example.language == "python" else ["sh", "-e", "example"]
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
        assert result.returncode == 0, example.code + result.stderr
        if example.shown:
            assert example.difference(result.stdout, result.stderr) is None, result.stderr + result.stdout


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_every_shown_output_belongs_to_an_example(page):
    text = page.read_text()
    outputs = re.findall(r"^```text\n(.*?)^```", text, re.S | re.M)
    assert set(outputs) <= {example.shown for example in examples(page)}
    assert text.count("<!-- varies") == sum(len(each.free_patterns + each.varying_patterns) for each in examples(page))


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("01  d=3 rate 2.08e-06 in 12.5 s", True),
        ("10 d=3 rate 2.2e-06 in 1 s", False),
        ("10 d=3 rate 2.00e-05 in 1 s", False),
        ("10 d=5 rate 2.00e-06 in 1 s", False),
        ("10 d=3 bound 2.00e-06 in 1 s", False),
        ("10 d=3 rate 2.00e-06 in 1 s\nmore", False),
        ("", False),
    ],
)
def test_only_the_marked_figures_may_differ_and_only_so_far(printed, agrees):
    comments = "<!-- varies freely: ^[01]+ -->\n<!-- varies by 5%: rate .+ -->\n"
    (example,) = examples_in(f"```sh\ntrue\n```\n\n```text\n10 d=3 rate 2.00e-06 in 1 s\n```\n{comments}")
    assert (example.difference(printed, "") is None) == agrees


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


def text_of(cell):
    """What a cell prints, and its value as text unless that is a picture or the table of progress."""
    printed = [output.text for output in cell.get("outputs", []) if output.get("name") == "stdout"]
    results = [output.data for output in cell.get("outputs", []) if output.output_type == "execute_result"]
    return "".join(printed + [data.get("text/plain", "") for data in results if "image/svg+xml" not in data])


def test_the_notebook_prints_what_it_shows_with_its_report_and_progress(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{pathlib.Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "docs" / "getting_started.ipynb", as_version=4)
    stored_texts = [text_of(cell) for cell in notebook.cells]
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    for cell, stored_text in zip(notebook.cells, stored_texts, strict=True):
        example = example_of("python", cell.source, stored_text, "\n".join(cell.metadata.get("comparison", [])))
        assert example.difference(text_of(cell), "") is None, text_of(cell)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in data for data in shown) == 2
    assert sum("fault distance" in data.get("text/html", "") for data in shown) == 1
    # Each drawing of the table took the place of the last.
    assert sum("tasks" in data.get("text/plain", "") for data in shown) == 1
