"""The audit accepts real certificates, rejects altered ones, and says what it cannot judge."""

import ast
import json
import subprocess
import sys
from fractions import Fraction as F
from pathlib import Path
from unittest import mock

import pytest

import safecheck
from tests.certificate.forging import model
from validation.audit import KINDS, audit, spline

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "validation" / "audit"
STORED = {path.stem: path for path in sorted(ROOT.glob("tests/certificate/format*/*.json"))}


def stored(name):
    return json.loads(STORED[name].read_text())


def verdicts(certificate):
    return [finding.verdict for finding in audit(certificate)]


def assert_accepted_but_no_tighter(certificate):
    """Both bounds pass, and neither does once it is moved nine tenths of the way to the other."""
    sampled = {}

    def once(claim, proof, bases):
        """What a spline gives does not depend on the bound that is stated, which is kept from it here."""
        if id(proof) not in sampled:
            sampled[id(proof)] = spline.bound(claim._replace(stated=None), proof, bases)
        return sampled[id(proof)]

    with mock.patch.dict(KINDS, spline=once):
        assert set(verdicts(certificate)) == {"accepted"}, audit(certificate)
        result = certificate["results"][0]
        lower, upper = F(result["lower"]), F(result["upper"])
        result |= {"lower": str(upper - (upper - lower) / 10), "upper": str(lower + (upper - lower) / 10)}
        assert verdicts(certificate | {"results": [result]}) == ["rejected"] * 2, audit(certificate)


@pytest.mark.parametrize("name", sorted(STORED.keys() - {"tube_products"}))
def test_stored_certificates(name):
    assert_accepted_but_no_tighter(stored(name))


def test_a_stored_tube_whose_guards_make_up_its_bound():
    """The audit cannot see guards, so only a false bound shows. The wall is ten deviations away, which is 1e-23."""
    certificate = stored("tube_products")
    assert verdicts(certificate) == ["accepted"] * 2
    certificate["results"][0]["upper"] = str(F(1, 10**40))
    assert verdicts(certificate) == ["accepted", "rejected"]


@pytest.mark.parametrize(
    ("dynamics", "safe", "quantity", "method", "more"),
    [
        ("dx = x*dt/4 + (1 + x^2/4)*dW", "abs(x) < sqrt(2)", "E[tau^2]", "piecewise", {"calculus": "stratonovich"}),
        ("dx = (w - clip(2*x, -1, 1/2))*dt + dW", "x² < 1", "E[tau]", "piecewise", {"disturbances": {"w": [0, 0.1]}}),
        ("dx = (lambda - sign(x))*dt + dW", "x² < 1", "E[tau]", "piecewise", {"parameters": {"lambda": [0, "5%"]}}),
        ("dx = (1 - x)*dt + sqrt(x)*dW", "x < 1", "P(tau <= 1/2)", "piecewise", {}),
        ("dx = pull*dt + dW", "−1 < x && x ≤ 1", "E[tau]", "global", {"definitions": {"pull": "-Exp(x)/(2 + x)"}}),
    ],
)
def test_fresh_certificates(tmp_path, dynamics, safe, quantity, method, more):
    found = safecheck.bound(model(dynamics, [safe], {"x": 0.5}, **more), quantity, method=method, rtol=0.3)
    found.certificate.save(tmp_path / "proof.json")
    assert_accepted_but_no_tighter(json.loads((tmp_path / "proof.json").read_text()))


@pytest.mark.parametrize(
    ("dynamics", "quantity", "beyond"),
    [
        ("dx = -x*dt + dW", "E[tau^2]", "dx = (min(x + 99, 0)^2/-9 - x)*dt + dW"),
        ("dx = -dt + dW", "P(tau < inf)", "dx = (max(-99 - x, 0) - 1)*dt + dW"),
        ("dx = x*dt + x*dW", "E[tau]", "dx = x*dt + x*dW + 0*sqrt(x - 1e-6)*dt"),
    ],
)
def test_an_exterior_must_hold_beyond_the_mesh(tmp_path, dynamics, quantity, beyond):
    safecheck.bound(model(dynamics, ["x < 1"], {"x": 0.5}), quantity).certificate.save(tmp_path / "proof.json")
    text = (tmp_path / "proof.json").read_text()
    assert "exteriors" in text
    assert_accepted_but_no_tighter(json.loads(text))
    assert "rejected" in verdicts(json.loads(text.replace(dynamics, beyond)))


def test_a_face_is_told_from_its_neighbours_in_a_mesh_of_many_scales(tmp_path):
    growing = model("dx = 64000*x*dt + 6*sqrt(x)*dW", ["x > 0"], {"x": 0.00075})
    safecheck.bound(growing, "P(tau < inf)").certificate.save(tmp_path / "proof.json")
    assert verdicts(json.loads((tmp_path / "proof.json").read_text())) == ["accepted"] * 2


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("augmented", "cos(x)*dW", "0.9*cos(x)*dW"),
        ("augmented", '"safe"', '"calculus": "stratonovich", "safe"'),
        ("curved", "y^2 < 1", "y^2 < 1.01"),
        ("curved", "dW2", "dW1 + dW2"),
        ("deadline", "-x*dt", "-0.5*x*dt"),
        ("deadline", "P(tau > 1)", "P(tau > 2)"),
        ("layer", '"0.5"', '"0.9"'),
        ("periodic", "2 + sin(y)", "sin(y)"),
        ("periodic", "exit = right", "exit = left"),
        ("tail", '"30"', '"1"'),
        ("ignored", "-x*dt", "(s - x)*dt"),
        ("ignored", "x*dt", "s^2*dt"),
    ],
)
def test_a_proof_for_another_model_is_rejected(name, old, new):
    text = json.dumps(stored(name))
    assert old in text
    assert "rejected" in verdicts(json.loads(text.replace(old, new, 1)))


@pytest.mark.parametrize("name", STORED)
def test_an_altered_function_is_rejected(name):
    certificate = stored(name)
    result = certificate["results"][0]
    side = "lower" if result["lower_proof"] else "upper"
    if "kind" in result[f"{side}_proof"]:
        pytest.skip("only splines have pieces")
    for piece in result[f"{side}_proof"]["functions"][-1]["pieces"]:
        piece["numerators"] = [-top for top in piece["numerators"]]
    alone = result | {"upper_proof" if side == "lower" else "lower_proof": None}
    assert verdicts(certificate | {"results": [alone]})[side == "upper"] == "rejected"


@pytest.mark.parametrize(
    ("name", "old", "new", "reason"),
    [
        ("curved", '"safe"', '"unheard_of": 1, "safe"', "unheard_of"),
        ("curved", "dW2", "erf(x)*dW2", "erf"),
        ("curved", "dW2", "__import__('os')*dW2", "grammar"),
        ("curved", '"format": 1', '"format": 99', "format 99"),
        ("curved", '"frame"', '"kind": "other", "frame"', "'other'"),
        ("curved", '"frame"', '"axes": ["y", "x"], "frame"', "axes"),
        ("curved", '"frame"', '"novel": [], "frame"', "'novel'"),
        ("curved", '"knots"', '"nots"', "malformed"),
        ("augmented", "sin(x)*dt", "exp(x)*dt", "no `axes`"),
    ],
)
def test_what_cannot_be_audited_is_not_passed(name, old, new, reason):
    findings = audit(json.loads(json.dumps(stored(name)).replace(old, new)))
    assert all(finding.verdict == "not audited" and reason in finding.reason for finding in findings)
    assert findings


def test_the_command_reports_each_file_and_the_worst_verdict(tmp_path):
    def run(*files):
        done = subprocess.run([sys.executable, FOLDER, *files], capture_output=True, text=True, cwd=tmp_path)
        return done.returncode, [line.split(":")[0] for line in done.stdout.splitlines()]

    false = stored("curved")
    false["results"][0]["upper"] = "49/100"
    (tmp_path / "false.json").write_text(json.dumps(false))
    assert run(STORED["curved"]) == (0, ["accepted"] * 2)
    assert run("absent.json") == (2, ["not audited"])
    assert run("absent.json", "false.json") == (1, ["not audited", "accepted", "rejected"])


def test_the_audit_shares_no_code_with_safecheck_and_runs_no_text():
    nodes = [node for path in FOLDER.rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    modules = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    modules |= {node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level}
    assert {name.split(".")[0] for name in modules} - sys.stdlib_module_names == {"audit", "mpmath", "numpy", "sympy"}
    used = {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes}
    assert not used & {"eval", "exec", "sympify", "parse_expr", "lambdify", "__import__", "import_module"}
