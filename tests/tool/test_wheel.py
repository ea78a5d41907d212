import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_wheel_runs_the_example_outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path / "dist", cwd=ROOT)
    venv.create("env")
    places = sysconfig.get_paths("venv", vars={"base": tmp_path / "env", "platbase": tmp_path / "env"})
    python, command = (Path(places["scripts"], name) for name in ("python", "safecheck"))
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", *Path("dist").iterdir())
    # This lends our dependencies. It does not run the .pth files among them, so the checkout stays out of reach.
    Path(places["purelib"], "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert Path(run(python, "-c", "import safecheck; print(safecheck.__file__)").strip()).is_relative_to(tmp_path)

    assert len(run(command, "example", "--list").splitlines()) == len(list(ROOT.glob("examples/*.safe.toml")))
    run(command, "example")
    assert run(command, "check", "--report", "report.html").endswith("2 claims proved\n")
    assert "Spring and damper" in Path("report.html").read_text(encoding="utf-8")
