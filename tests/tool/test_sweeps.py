import csv
import json
import signal
import socket
from fractions import Fraction
from pathlib import Path

import psutil
import pytest

import safecheck
from safecheck.api import budget

SWEEP = ("--vary", "s=1:2:3", "--csv", "out.csv", "--workers", "1")


def rows(path="out.csv"):
    if not Path(path).exists():
        return []
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_true_bounds(table, count):
    assert len(table) == count
    for row in table:
        x, s = Fraction(row.get("x", "0.5")), Fraction(row["s"])
        assert row["certified"] == "true"
        assert Fraction(row["lower"]) <= x * (1 - x) / s**2 <= Fraction(row["upper"]) <= 1.02 * float(row["lower"])


def test_a_grid_goes_to_csv_json_and_a_plot(cli, brownian):
    run = cli("sweep", brownian(), *SWEEP, "--vary", "x=0.1:0.2:2", "--plot", "out.png", "--json")
    assert run.status == 0
    assert_true_bounds(rows(), 6)
    assert [row["s"] for row in rows()[::2]] == ["1", "1.5", "2"]
    assert [result["upper"] for result in run.json["results"]] == [float(row["upper"]) for row in rows()]
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(1)", " =1", "\t=1", "a\n=1"])
def test_formulas_stay_text_and_numbers_stay_numbers(cli, brownian, name):
    cli("sweep", brownian(name=name), "--vary", "s=-1:-1:1", "--csv", "out.csv")
    (row,) = rows()
    assert row["s"] == "-1"
    assert row["model"] == (f"'{name}" if name.isprintable() else ascii(name)[1:-1])


def test_only_rows_of_the_same_problem_are_reused(cli, brownian, searches):
    def searched(*arguments):
        searches.clear()
        assert cli("sweep", *arguments).status == 0
        return len(searches)

    assert searched(brownian(), *SWEEP) == 3
    before = rows()
    assert (searched(brownian(), *SWEEP), rows()) == (0, before)
    Path("out.csv").write_text(Path("out.csv").read_text().replace(before[1]["upper"], "0.001"))
    assert searched(brownian(), *SWEEP) == 1
    assert_true_bounds(rows(), 3)
    assert searched(brownian(), *SWEEP, "-q", "E[tau]", "-q", "E[tau^2]") == 3
    assert searched(brownian(), *SWEEP, "--rtol", "1e-3") == 3
    assert searched(brownian(start=0.4), *SWEEP, "--rtol", "1e-3") == 3


def test_a_failing_point_leaves_the_others(cli, brownian, monkeypatch):
    real = budget.run_searches

    def search(jobs, *arguments):
        if jobs[0].model.to_data()["parameters"]["s"] == "1":
            raise safecheck.InputError("too large")
        return real(jobs, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr("safecheck.api.budget.run_searches", search)
        run = cli("sweep", brownian(), *SWEEP)
    assert (run.status, "too large" in run.err) == (2, True)
    assert [row["stop"] for row in rows()] == ["error", "done", "done"]
    assert cli("sweep", brownian(), *SWEEP).status == 0
    assert_true_bounds(rows(), 3)


@pytest.mark.parametrize(
    ("workers", "how", "status"), [("1", signal.SIGINT, 130), ("2", signal.SIGINT, 130), ("2", signal.SIGKILL, -9)]
)
def test_an_interrupted_sweep_keeps_its_rows_and_resumes(
    cli, brownian, spawn, searches, wait_for, workers, how, status
):
    command = ["sweep", brownian(), "--vary", "s=1:2:8", "--csv", "out.csv"]
    process = spawn("-m", "safecheck", *command, "--workers", workers)
    wait_for(lambda: len(rows()) >= 2)
    children = psutil.Process(process.pid).children()
    process.send_signal(how)
    _, err = process.communicate()
    assert (process.returncode, "Traceback" in err) == (status, False), err
    wait_for(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))
    kept = rows()
    assert 2 <= len(kept) < 8
    assert cli(*command, "--workers", "1").status == 0
    assert len(searches) == 8 - len(kept)
    assert_true_bounds(rows(), 8)


def test_a_script_needs_no_main_guard(brownian, spawn):
    Path("script.py").write_text(
        "import safecheck\n"
        "print('begun')\n"
        f"print(len(safecheck.sweep(safecheck.load({brownian()!r}), dict(s=[1, 'pi']), workers=2).rows))\n"
    )
    assert spawn("script.py").communicate() == ("begun\n2\n", "")


def test_an_unreachable_scheduler_is_bad_input(cli, brownian, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("safecheck.api.executors._CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        run = cli("sweep", brownian(), *SWEEP, "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert (run.status, "cannot reach" in run.err) == (2, True)


def test_a_dask_cluster_that_loses_a_worker(cli, brownian, spawn, searches, wait_for):
    distributed = pytest.importorskip("distributed")
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    quiet = {"stdout": None, "stderr": None}
    spawn("-m", "distributed.cli.dask_scheduler", *loopback, "--port", "0", "--scheduler-file", "address", **quiet)
    wait_for(lambda: Path("address").exists() and Path("address").read_text().rstrip().endswith("}"))
    address = json.loads(Path("address").read_text())["address"]
    worker = ("-m", "distributed.cli.dask_worker", address, *loopback, "--nthreads", "1", "--no-nanny")
    doomed, _ = (spawn(*worker, "--name", name, **quiet) for name in ("doomed", "spared"))
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=300)
        (target,) = (at for at, about in client.scheduler_info()["workers"].items() if about["name"] == "doomed")
        lost = []

        def kill_midway(done, total):
            if done >= 2 and not lost:
                lost.extend(client.processing()[target])
                doomed.kill()

        model = safecheck.load(brownian("E[tau] <= 0.3"))
        safecheck.sweep(model, {"s": range(1, 11)}, csv="out.csv", scheduler=address, progress=kill_midway)
    assert lost
    assert_true_bounds(rows(), 10)

    brownian("E[tau] >= 0.3", file="other.safe.toml")
    run = cli("check", "--scheduler", address, "--certificates", "kept", "--no-simulate", "--json")
    assert [claim["verdict"] for claim in run.json["claims"]] == ["refuted", "proved"]
    assert (len(list(Path("kept").iterdir())), searches) == (2, [])

    mapped = safecheck.map(model, {"x": (0, 1, 2)}, scheduler=address)
    assert searches == [] and all(box.lower == 0 and 0.25 <= box.upper < 0.26 for box in mapped)

    command = ("simulate", model.path, "--paths", "20000", "--dt", "0.001", "--json")
    assert cli(*command, "--scheduler", address).json["results"] == cli(*command).json["results"]
