"""The import rules of docs/architecture.md. They keep the trusted code small, and the cross-checks independent."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "safecheck"
SHARED = {"defaults", "errors", "files", "notebook", "text"}
ALLOWED = {
    "model": set(),
    "proof": {"model"},
    "solvers": set(),
    "simulation": {"model", "numeric"},
    "references": {"model", "numeric"},
    "moments": {"model", "numeric", "proof"},
    "search": {"defaults", "model", "numeric", "proof", "moments", "solvers"},
}
INEXACT = {"numpy", "scipy", "sympy", "mpmath", "numba", "cvxpy"}


def imports(part):
    paths = list((PACKAGE / part).rglob("*.py"))
    assert paths
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", ALLOWED)
def test_a_package_imports_only_what_it_may(part):
    used = {name.split(".")[1] for name in imports(part) if name.startswith("safecheck.")}
    assert used <= ALLOWED[part] | SHARED | {part}


def test_trusted_code_imports_no_floating_point_library():
    used = set(imports("proof"))
    assert not {name.split(".")[0] for name in used} & INEXACT
    assert not any(name.startswith("safecheck.model.parsing.symbolic") for name in used)


def test_model_text_is_never_evaluated():
    calls = (node for path in PACKAGE.rglob("*.py") for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    names = {getattr(call.func, "id", getattr(call.func, "attr", "")) for call in calls if isinstance(call, ast.Call)}
    assert not names & {"eval", "sympify", "parse_expr"}
