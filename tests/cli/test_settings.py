"""settings.toml, and the commands that are built on it."""

import html
import json
import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

import bayes_ssf as ssf
from tests.animals import SIDE, by_hour, homebody, patches, wander
from tests.helpers import MOVEMENT, UTM, write_raster

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")

FOREST = patches()
FIT = ["collar.csv", "--crs", UTM, "--raster", "forest=forest.tif", "--method", "em", "--no-report"]


@pytest.fixture
def project(tmp_path, monkeypatch):
    (folder := tmp_path / "project").mkdir()
    monkeypatch.chdir(folder)
    table = wander(300, 1, habitat=FOREST, selection=lambda state, t: 1)
    table.assign(x=table["x"] + 5e5, y=table["y"] + 5e6).to_csv("collar.csv", index=False)
    write_raster("forest.tif", FOREST.astype("float32"), 5e5, 5e6 + SIDE, 200)
    return folder


def summary(folder):
    return Path(folder, "summary.csv").read_text()


def test_options_and_terms_change_the_settings(project, run):
    run("fit", *FIT, "--state-names", "rest,travel", "--out", "first")
    changes = ["--states", 1, "--n-controls", 54]
    status, printed = run("fit", "--settings", "first", *changes, "--add", "forest", "--no-report", "--out", "second")
    run("fit", *FIT, *changes, "--formula", f"{MOVEMENT} + forest", "--out", "typed")
    assert status == 0 and "--state-names is left out" in printed
    assert summary("second") == summary("typed") != summary("first")


def test_a_project_may_be_moved_and_so_may_the_results_alone(project, run, tmp_path, monkeypatch):
    run("fit", *FIT, "--add", "forest", "--out", "first")
    expected = summary("first")
    shutil.copytree("first", tmp_path / "far" / "alone")
    monkeypatch.chdir(tmp_path)
    _, printed = run("fit", "--settings", "far/alone", "--no-report", "--out", "from_alone")
    project.rename("moved")
    run("fit", "--settings", "moved/first/settings.toml", "--no-report", "--out", "from_moved")
    assert summary("from_alone") == summary("from_moved") == expected and "moved away from its files" in printed

    Path("moved/forest.tif").rename("trees.tif")
    status, printed = run("fit", "--settings", "moved/first", "--out", "lost")
    assert status == 1 and "forest.tif, which is not there" in printed
    run("fit", "--settings", "moved/first", "--raster", "forest=trees.tif", "--no-report", "--out", "found")
    assert summary("found") == expected


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("stats = 3", "'stats' is not a setting. Did you mean 'states'?"),
        ("states = 'three'", "states must be a whole number"),
        ("states = true", "states must be a whole number"),
        ("raster = 'forest.tif'", "holds values by name"),
        ("n_controls = 54\nn-controls = 88", "given twice"),
        ("states = ", "not a TOML file"),
        ("out = 'elsewhere'", "'out' is not a setting"),
        ("formula = \"__import__('os').mkdir('ran')\"", "__import__"),
    ],
)
def test_a_faulty_file_is_refused_by_its_cause(text, said, project, run):
    Path("settings.toml").write_text(f"files = ['collar.csv']\n{text}\n")
    status, printed = run("fit", "--settings", "settings.toml", "--out", "out")
    assert status == 1 and said in printed and not Path("ran").exists()


def test_a_users_own_file_is_not_replaced(project, run):
    Path("settings.toml").write_text(own := "files = 'collar.csv'\nmethod = 'em'  # for now\n")
    status, printed = run("fit", "--settings", "settings.toml", "--no-report", "--out", ".")
    assert status == 0 and Path("settings.toml").read_text() == own and "so it is kept" in printed


@pytest.mark.parametrize("change", [None, "in memory", "edited"])
def test_a_fit_in_python_names_its_files_only_if_they_give_it_again(change, project, run):
    track = ssf.read_track("collar.csv", crs=UTM)
    if change == "edited":
        track.fixes["x"] += np.linspace(0, 500, len(track.fixes))
    forest = ssf.Raster("forest.tif", buffer=300)
    if change == "in memory":
        forest = ssf.Raster(FOREST, extent=(5e5, 5e6, 5e5 + SIDE, 5e6 + SIDE), crs=UTM)
    choices = ssf.make_choices(ssf.make_steps(track, "1h", step_unit=100), {"forest": forest}, n_controls=54)
    model = ssf.Model(
        f"{MOVEMENT} + forest", choices, priors={"forest": ssf.Normal(0, 0.3)}, state_names=["a", "b"], hold_states=True
    )
    ssf.write_results(ssf.fit_map(model, seed=4), "python", report=False)
    text = Path("python/settings.toml").read_text()
    status, _ = run("fit", "--settings", "python", "--no-report", "--out", "again")
    if change:
        assert status == 1 and "files" not in tomllib.loads(text) and "do not repeat the fit" in text
    else:
        assert summary("again") == summary("python")


@pytest.mark.skipif(os.name == "nt", reason="reads the commands with a POSIX shell")
@pytest.mark.usefixtures("no_pictures")
def test_every_command_on_a_page_runs_as_it_appears(project, run):
    herd = [wander(250, 1, leave=by_hour, animal="a"), homebody(250, 2, animal="b", hours=1)]
    for number, table in enumerate(herd):
        table.assign(x=table["x"] + 5e5, y=table["y"] + 5e6).drop(columns="true_state", errors="ignore").to_csv(
            f"it's {number}.csv", index=False
        )
    options = ["--crs", UTM, "--method", "em", "--n-controls", 7, "--states", 3]
    run("fit", "it's 0.csv", "it's 1.csv", *options, "--state-names", "at rest,a (b),it's", "--out", "state 1 & $HOME")
    page = Path("state 1 & $HOME/report.html").read_text()
    lines = {html.unescape(line) for line in re.findall(r"<code>(bayes-ssf .*?)</code>", page, re.S)}
    cautions = json.loads(Path("state 1 & $HOME/fit.json").read_text())["cautions"]
    assert {each["try"] for each in cautions if each["try"]} <= lines
    outs = []
    for line in sorted(lines):
        split = subprocess.run(["sh", "-c", f"printf '%s\\0' {line}"], capture_output=True, text=True, check=True)
        words = [word.replace("METRES", "5") for word in split.stdout.split("\0")[1:-1]]
        status, printed = run(*words, *["--no-report"] * (words[0] == "fit"))
        assert status == 0 and len(line) < 200, f"{line}\n{printed}"
        outs += words[-1:] * (words[0] == "fit")
    assert len(outs) == len(set(outs)) >= 2
