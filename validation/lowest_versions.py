"""Test with the lowest version of each dependency that pyproject.toml allows: `python validation/lowest_versions.py`.

It builds a scratch environment with the Python that runs it, so use the oldest one allowed. Arguments go to pytest in
place of the default tests, which are quick and use every dependency. `tests` runs them all.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
QUICK = (
    "tests/model/test_model.py",
    "tests/model/test_functions.py",
    "tests/model/test_state_space.py",
    "tests/model/test_sympy.py",
    "tests/certificate/test_files.py",
    "tests/solvers",
    "tests/paper/test_moments.py",
    "tests/paper/test_explanation.py",
    "tests/search/test_choices.py",
    "tests/search/test_marching.py::test_a_long_wait_behind_a_barrier_is_exponential",
    "tests/test_examples.py::test_every_claim_is_proved[cartpole]",
    "tests/test_examples.py::test_every_claim_is_proved[neuron]",
    "tests/audit/test_tubes.py",
    "tests/references",
    "tests/simulation/test_running.py",
    "tests/tool/test_commands.py",
    "tests/tool/test_plugin.py",
    "tests/tool/test_report.py",
    "tests/tool/test_sweeps.py::test_a_grid_goes_to_csv_json_and_a_plot",
    "tests/tool/test_sweeps.py::test_a_dask_cluster_that_loses_a_worker",
    "tests/tool/test_workers.py",
)


def floors() -> list[str]:
    """`name==lowest` for each dependency of the package, of its cluster support and of its tests."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    wanted = [*project["dependencies"], *extras["dask"], *extras["test"]]
    if unbounded := [requirement for requirement in wanted if ">=" not in requirement]:
        sys.exit(f"pyproject.toml gives no lowest version for {', '.join(unbounded)}")
    return [requirement.replace(">=", "==") for requirement in wanted]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
        print(*floors(), flush=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "--no-compile", "-e", ROOT, *floors()], check=True)
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "NUMBA_CACHE_DIR": folder}
        return subprocess.run(
            [python, "-m", "pytest", "-q", *(sys.argv[1:] or QUICK)], cwd=ROOT, env=environment
        ).returncode


if __name__ == "__main__":
    sys.exit(main())
