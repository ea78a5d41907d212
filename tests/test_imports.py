"""The import rules of docs/architecture.md. They keep the trusted code small, and the cross-checks independent."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

from safecheck.defaults import METHODS

ROOT = Path(__file__).parents[1]
ROWS = re.findall(r"^\| `(\w+)` \|[^|]*\|([^|]*)\| (yes|no) \|$", (ROOT / "docs/architecture.md").read_text(), re.M)
ALLOWED = {part: set(re.findall(r"`(\w+)`", others)) for part, others, _ in ROWS}
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for path in (ROOT / "safecheck").rglob("*.py")
}
INEXACT = {"numpy", "scipy", "sympy", "mpmath", "numba", "cvxpy"}


def imports(module):
    """Every module that it imports, in functions and for type checking too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (name if (name := f"{node.module}.{a.name}") in TREES else node.module for a in node.names)


def part_of(module):
    return [*module.split("."), "__init__"][1]


def test_the_manual_has_a_row_for_every_part():
    assert set(map(part_of, TREES)) == set(ALLOWED)


@pytest.mark.parametrize("part", ALLOWED)
def test_a_part_imports_only_what_it_may(part):
    used = {part_of(name) for module in TREES if part_of(module) == part for name in imports(module) if name in TREES}
    assert used <= ALLOWED[part] | {part, "errors"}


def test_no_imports_run_in_a_circle():
    graphlib.TopologicalSorter(ALLOWED).prepare()
    graphlib.TopologicalSorter({module: set(imports(module)) & TREES.keys() - {module} for module in TREES}).prepare()


def test_only_the_two_tables_of_names_import_by_name():
    assert {module for module in TREES if "importlib" in imports(module)} == {"safecheck", "safecheck.search.schedule"}
    assert all(f"safecheck.search.{s.split(':')[0]}" in TREES for own in METHODS.values() for s in own.searches)


def test_the_checker_imports_no_floating_point_library():
    used = {name for module in TREES if part_of(module) == "proof" for name in imports(module)}
    assert not {name.split(".")[0] for name in used} & INEXACT


def test_verify_loads_no_search_solver_simulation_or_html():
    script = (
        "import atexit, runpy, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr, flush=True));"
        "import os; os._exit = sys.exit; runpy.run_module('safecheck', run_name='__main__')"
    )
    certificate = ROOT / "tests/certificate/format1/tail.json"
    done = subprocess.run([sys.executable, "-c", script, "verify", certificate], capture_output=True, text=True)
    loaded = set(done.stderr.split())
    assert (done.returncode, "safecheck.proof.verification" in loaded) == (0, True)
    parts = ("search", "solvers", "simulation", "references", "plots", "notebook", "reporting.html")
    assert not loaded & {*(f"safecheck.{part}" for part in parts), *INEXACT, "jinja2", "matplotlib"}


def test_model_text_is_never_evaluated():
    calls = (node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.Call))
    names = {getattr(call.func, "id", getattr(call.func, "attr", "")) for call in calls}
    assert not names & {"eval", "exec", "sympify", "parse_expr"}
