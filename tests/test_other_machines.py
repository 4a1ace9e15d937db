"""Windows and Macs, simulated."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import bayes_ssf as ssf
from bayes_ssf.cli import app
from bayes_ssf.store.atomic import staged
from tests.helpers import ROOT


def test_windows_leaves_a_formula_alone_and_expands_the_home_folder(monkeypatch):
    given = []
    monkeypatch.setattr(app, "app", lambda arguments, **_: given.append(arguments))
    monkeypatch.setattr(sys, "argv", ["bayes-ssf", "fit", "~/a.csv", "--formula", "~root", "a*b"])
    app.main()  # Typer expands arguments only when it fetches them itself.
    assert given == [["fit", os.path.expanduser("~/a.csv"), "--formula", "~root", "a*b"]]


def test_a_file_open_in_excel_leaves_the_earlier_results_whole(tmp_path, monkeypatch):
    names = ["fit.json", "summary.csv", "use.nc"]
    for name in names:
        (tmp_path / name).write_text("old")
    replace = Path.replace

    def unless_open(source, target):
        if tmp_path / "summary.csv" in (source, target):
            raise PermissionError(13, "The file is being used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unless_open)
    with pytest.raises(ssf.InputError, match=r"summary\.csv .* Excel"), staged(tmp_path, names) as stage:
        for name in names[:2]:
            (stage / name).write_text("new")
    assert [(tmp_path / name).read_text() for name in names] == ["old"] * 3
    (kept,) = (path for path in tmp_path.iterdir() if path.is_dir())
    assert [file.read_text() for file in kept.iterdir()] == ["new"] * 2


def test_results_are_written_in_a_folder_with_ordinary_permissions(tmp_path):
    (tmp_path / "ordinary").mkdir()
    with staged(tmp_path) as stage:
        assert stage.stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def bootstrap_on(monkeypatch, system, machine, pythons):
    """bootstrap.py on a machine where each command of ``pythons`` starts that minor version."""
    spec = importlib.util.spec_from_file_location("bootstrap", ROOT / "bootstrap.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)

    def run(command, **_):
        minor = pythons.get(" ".join(command[:-2]), 0)
        probe = f"import sys, venv, ensurepip; sys.version_info = (3, {minor}); {command[-1]}"
        return subprocess.run([sys.executable, "-c", probe])

    module.sys = SimpleNamespace(platform=system, executable="python", exit=sys.exit)
    module.platform = SimpleNamespace(machine=lambda: machine)
    module.shutil = SimpleNamespace(which=lambda name: name if any(name in each.split() for each in pythons) else None)
    module.subprocess = SimpleNamespace(run=run)
    monkeypatch.setenv("PYENV_ROOT", "nowhere")
    return module


@pytest.mark.parametrize(
    ("system", "machine", "pythons", "chosen"),
    [
        ("win32", "AMD64", {"python": 11, "py -3.13": 13}, ["py", "-3.13"]),
        ("linux", "x86_64", {"python": 15, "python3.14": 14}, ["python3.14"]),
        ("darwin", "x86_64", {"python": 14, "python3.13": 13}, ["python3.13"]),
    ],
)
def test_bootstrap_finds_a_python_that_numba_supports(monkeypatch, system, machine, pythons, chosen):
    assert bootstrap_on(monkeypatch, system, machine, pythons).find_python() == chosen
