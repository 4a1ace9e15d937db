import json
import shutil
import signal
import subprocess
import sys
import time

import geopandas
import pandas as pd
import pytest
import rasterio

import bayes_ssf as ssf
from bayes_ssf.report import results
from tests.helpers import COMMAND, MOVEMENT, UTM, fixes

pytestmark = pytest.mark.usefixtures("quick")

QUICK = ["--method", "em", "--no-report"]


@pytest.fixture
def collar(tmp_path):
    fixes(300).assign(animal="=cmd()").to_csv(tmp_path / "collar.csv", index=False)
    return tmp_path / "collar.csv"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_files_written(run, collar, tmp_path):
    code, printed = run("fit", collar, "--crs", UTM, "--draws", 60, "--no-report", "--out", tmp_path / "out")
    assert code == 0 and "Made 300 steps in 1 segment" in printed and " divergence" in printed
    assert set(contents(tmp_path / "out")) == {
        "summary.csv",
        "states.csv",
        "states.gpkg",
        "stays.csv",
        "fit.json",
        "fit.nc",
        "settings.toml",
    }
    states, about = pd.read_csv(tmp_path / "out/states.csv"), json.loads((tmp_path / "out/fit.json").read_text())
    assert (about["n_fixes"], about["n_steps"], about["seed"], len(states)) == (302, 300, 1, 300)
    assert states.loc[0, ["start_time", "end_time"]].tolist() == ["2020-01-13T01:00:00Z", "2020-01-13T02:00:00Z"]
    assert (states["p_state_1"] + states["p_state_2"]).tolist() == pytest.approx([1] * 300)
    assert set(states["animal"]) == {"'=cmd()"}


def test_the_same_seed_writes_the_same_tables(run, collar, tmp_path, monkeypatch):
    options = "--controls", "gamma", "--n-controls", 30, "--draws", 50, "--no-report"
    for name in "ab":
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        run("fit", collar, *options, "--out", "out")
    for name in ("summary.csv", "states.csv", "fit.json"):
        assert contents(tmp_path / "a/out")[name] == contents(tmp_path / "b/out")[name]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["missing.csv"], "missing.csv: no such file"),
        (["--x", "east"], "no column 'east'"),
        (["--before", "2020-01-13 08:00"], "Too few steps"),
        (["--formula", f"{MOVEMENT} + hour"], "hour is constant within every choice set"),
        (["--formula", f"{MOVEMENT} + step"], "I(-step) and step are collinear"),
        (["--states", 0], "--states"),
        (["--seed", -1], "--seed"),
        (["--raster", "forest.tif"], "NAME=FILE"),
        (["--raster", "forest=forest.tif"], "no such raster"),
        (["--along", "forest"], "no --raster of that name"),
        (["--target", "den=1,2,3"], "two numbers"),
        (["--tentative-kappa", 0], "only with a ready choice table"),
        (["--prior", "cos(turn)=Normal(0,1)"], "has no priors"),
        (["--method", "map", "--prior", "cos(turn)=Normal(0)"], "Normal(MU,SIGMA)"),
        (["--method", "bfgs"], "nuts, em or map"),
    ],
)
def test_bad_input_gets_a_message_and_no_output(run, collar, tmp_path, options, message):
    code, printed = run("fit", collar, *QUICK, *options, "--out", tmp_path / "out")
    assert code == 1 and message in printed and "unexpected" not in printed
    assert not (tmp_path / "out").exists()


def test_a_target_that_no_formula_uses_is_pointed_out(run, collar, tmp_path):
    assert (
        "No formula uses 'den'"
        in run("fit", collar, *QUICK, "--target", "den=400500,5900000", "--out", tmp_path / "o")[1]
    )


@pytest.mark.parametrize(("trouble", "exit_code"), [(KeyboardInterrupt(), 130), (OSError(28, "No space left"), 1)])
def test_trouble_while_writing_leaves_the_earlier_result(run, collar, tmp_path, monkeypatch, trouble, exit_code):
    run("fit", collar, *QUICK, "--out", tmp_path / "out")
    before = contents(tmp_path / "out")

    def fail(_, path):
        path.write_text("half")
        raise trouble

    monkeypatch.setattr(results, "write_fit", fail)
    assert run("fit", collar, *QUICK, "--states", 1, "--out", tmp_path / "out")[0] == exit_code
    assert contents(tmp_path / "out") == before


def test_a_check_that_breaks_does_not_lose_the_fit(run, collar, tmp_path, monkeypatch):
    monkeypatch.setattr(results, "describe_fit", lambda *_: 1 / 0)
    code, printed = run("fit", collar, *QUICK, "--out", tmp_path / "out")
    assert code == 1 and "is kept in" in printed and len(ssf.load(tmp_path / "out/unchecked_fit.nc").summary())


def test_ctrl_c_during_sampling_leaves_the_earlier_result(run, collar, tmp_path, all_cores):
    run("fit", collar, "--draws", 20, "--no-report", "--out", tmp_path / "out")
    before = contents(tmp_path / "out")
    endless = [*COMMAND, "fit", collar, "--tune", "100000000", "--n-starts", "2", "--out", tmp_path / "out"]
    with subprocess.Popen(
        endless, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:  # fmt: skip
        try:
            next(line for line in process.stdout if line.startswith("Sampling"))
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            printed = process.communicate(timeout=60)[0]
        finally:
            process.kill()
    assert process.returncode == 130 and "Interrupted" in printed and "Traceback" not in printed
    assert contents(tmp_path / "out") == before


def after_running(arguments, setup, expression):
    script = f"{setup}\nfrom bayes_ssf.cli.app import main\ntry: main({list(map(str, arguments))})\n"
    script += f"except SystemExit as stop: print(stop.code, {expression})"
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.splitlines()[-1]


def test_help_and_em_do_not_import_pymc(collar, tmp_path):
    for arguments in (["--help"], ["fit", collar, "--method", "em", "--n-starts", 2, "--out", tmp_path / "out"]):
        assert after_running(arguments, "import sys", "{'pymc', 'pytensor'} & set(sys.modules)") == "0 set()"


@pytest.mark.long
def test_a_second_fit_in_a_new_process_compiles_nothing(run, collar, tmp_path):
    common = ["fit", collar, "--draws", 20, "--tune", 20, "--no-report", "--out", tmp_path / "out"]
    assert run(*common)[0] == 0
    setup = "from numba.core import event; seen = event.RecordingListener(); event.register('numba:compile', seen)"
    compiled = "sorted({e.data['dispatcher'].py_func.__name__ for _, e in seen.buffer})"
    assert after_running([*common, "--states", 3, "--formula", f"{MOVEMENT} + sin(turn)"], setup, compiled) == "0 []"


@pytest.mark.usefixtures("no_pictures")
def test_marks_in_a_path_mean_nothing(run, collar, tmp_path):
    out = tmp_path / "wow!.zip #1?" / "out"
    assert run("fit", collar, "--crs", UTM, *QUICK, "--out", out)[0] == 0 == run("map", out, "--no-report")[0]
    for name in ("states.gpkg", "use.tif"):
        shutil.copy(out / name, tmp_path)
    assert len(geopandas.read_file(tmp_path / "states.gpkg")) == 300
    with rasterio.open(tmp_path / "use.tif") as file:
        assert file.descriptions[0] == "use_state_1" and file.crs == UTM


@pytest.mark.filterwarnings("always:.* could not be made")
@pytest.mark.parametrize(("maker", "name"), [("write_layers", "states.gpkg"), ("render", "report.html")])
def test_an_optional_file_that_fails_costs_no_other(run, collar, tmp_path, monkeypatch, maker, name, no_pictures):
    monkeypatch.setattr(results, maker, lambda *_: 1 / 0)
    code, printed = run("fit", collar, "--method", "em", "--out", tmp_path / "out")
    assert code == 0 and f"{name} could not be made" in printed
    assert {"fit.nc", "states.gpkg", "report.html"} - set(contents(tmp_path / "out")) == {name}
