import subprocess
import sys
import tomllib
import zipfile

import yaml

import bayes_ssf as ssf
from tests.helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_environment_yml_agrees_with_pyproject():
    *packages, pip, from_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert packages == [
        f"python{PROJECT['requires-python']}",
        *(each for each in PROJECT["dependencies"] if ";" not in each),
    ]
    assert (pip, from_pip) == ("pip", {"pip": ["-e ."]})


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob(f"bayes_ssf-{ssf.__version__}-*.whl")
    files = (path for path in (ROOT / "bayes_ssf").rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    assert {path.relative_to(ROOT).as_posix() for path in files} <= set(zipfile.ZipFile(wheel).namelist())
