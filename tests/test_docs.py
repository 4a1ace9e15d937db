"""The examples in the README and the docs run, on small made-up files and with short runs."""

import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import typer

import bayes_ssf as ssf
from bayes_ssf.cli.app import app
from bayes_ssf.studies import bison
from tests.helpers import ORIGIN, ROOT, UTM, fixes, write_raster

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def write_examples():
    from pyproj import Transformer

    rng, table = np.random.default_rng(0), fixes(100, n_animals=3)
    table["lon"], table["lat"] = Transformer.from_crs(UTM, 4326, always_xy=True).transform(
        table.pop("x"), table.pop("y")
    )
    table.to_csv("collar.csv", index=False)
    table[:50].assign(animal="calf").to_csv("new_collar.csv", index=False)
    table[table["animal"] == "animal3"].assign(animal="wolf", lat=table["lat"] + 0.01).to_csv("wolf.csv", index=False)
    for name, n_values in (("forest", 2), ("forest_cleared", 2), ("landcover", 3), ("elevation", 200)):
        write_raster(
            f"{name}.tif", rng.choice(n_values, (300, 300)).astype("uint8"), ORIGIN[0] - 15e3, ORIGIN[1] + 15e3, 100
        )
    sets = pd.DataFrame({"step_id_": np.arange(100).repeat(8), "case_": np.tile(np.arange(8) == 0, 100)})
    sets = sets.assign(sl_=rng.gamma(0.75, 480, 800), ta_=rng.vonmises(0, 0.2, 800), forest=rng.choice(2, 800))
    sets.to_csv("random_steps.csv", index=False)
    renamed = sets.rename(columns={"step_id_": "stratum", "case_": "obs", "sl_": "step", "ta_": "angle"})
    renamed.assign(
        ID=1, w=np.exp(-renamed["step"] / 480) / renamed["step"] ** 1.25, night=renamed["stratum"] // 2 % 2
    ).to_csv("controls.csv")


def repeat_from_settings(run, folder):
    """From another folder."""
    folder = folder.resolve()
    with tempfile.TemporaryDirectory() as elsewhere, contextlib.chdir(elsewhere):
        status, printed = run("fit", "--settings", folder / "settings.toml", "--no-report", "--out", "again")
        assert status == 0, printed
        assert Path("again/summary.csv").read_text() == (folder / "summary.csv").read_text()


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.long] * (page.stem == "reproduction")) for page in PAGES if blocks(page)],
    ids=lambda page: page.stem,
)
@pytest.mark.parametrize("repeat", [False, pytest.param(True, marks=pytest.mark.long)], ids=["once", "repeated"])
def test_the_examples_run(page, repeat, request, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_examples()
    monkeypatch.setitem(ssf.recover_bison.__kwdefaults__, "n_steps", 200)
    monkeypatch.setattr(bison, "N_STEPS", 200)
    if page.stem == "reproduction":
        for name in ("bison/1045a.csv", "caribou/caribou.txt"):
            shutil.copy(request.getfixturevalue("data") / name, tmp_path)
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            plt.close("all")
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            if program == "bayes-ssf":
                few = ["--replicates", 1] if arguments[0] == "reproduce" and arguments[1] != "equivalence" else []
                status, printed = run(*arguments, *few)
                assert status == 0, f"{line}\n{printed}"
                if repeat and arguments[0] in ("fit", "analyse", "demo"):
                    repeat_from_settings(
                        run, Path(arguments[arguments.index("--out") + 1] if "--out" in arguments else "demo")
                    )
            else:  # setting up and benchmarking are too long to run here
                assert all((ROOT / word).exists() for word in arguments if word.endswith((".py", ".yml")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_and_option_is_documented():
    api, command = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "command.md"))
    assert [name for name in ssf.__all__ if f"`{name}`" not in api or not getattr(ssf, name).__doc__] == []
    root = typer.main.get_command(app)
    commands = [*root.commands.values(), *root.commands["reproduce"].commands.values()]
    flags = {flag for each in commands for option in each.params for flag in option.opts if flag.startswith("--")}
    assert sorted(flags - set(re.findall(r"--[\w-]+", command))) == []
