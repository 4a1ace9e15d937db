"""Set up .venv and run a command in it. Needs only Python; it finds a 3.12 to 3.14 itself.

python3 bootstrap.py demo      install, then run `bayes-ssf demo` (any other bayes-ssf arguments work too)
python3 bootstrap.py test      install with the developers' tools, then run pytest
python3 bootstrap.py calibrate recovery and coverage, over many simulated data sets
python3 bootstrap.py lowest    the tests again, on the oldest dependencies that are allowed
python3 bootstrap.py lint      ruff, mypy and the import-layer check

On Windows, write py for python3.
"""

from __future__ import annotations

import glob
import hashlib
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
# Where a package's newest version has no wheel, take an older one that has: building needs LLVM or GDAL.
WHEELS_ONLY = ["--only-binary=:all:", "--no-binary=bayes-ssf"]


def supported_minors() -> range:
    """The versions of Python 3 that Numba has wheels for. Its last for Intel Macs, 0.62, stops at 3.13."""
    intel_mac = sys.platform == "darwin" and platform.machine() == "x86_64"
    return range(12, 14 if intel_mac else 15)


def is_supported(python: list[str]) -> bool:
    probe = f"import sys, venv, ensurepip; sys.exit(sys.version_info[1] not in {supported_minors()})"
    try:
        return subprocess.run([*python, "-c", probe], capture_output=True).returncode == 0
    except OSError:
        return False


def find_python() -> list[str]:
    """The command that starts a supported Python."""
    pyenv = os.environ.get("PYENV_ROOT") or os.path.expanduser("~/.pyenv")
    minors = supported_minors()
    names = [f"python3.{minor}" for minor in minors]
    paths = [sys.executable, *map(shutil.which, [*names, "python3", "python"])]
    paths += [path for name in names for path in sorted(glob.glob(f"{pyenv}/versions/*/bin/{name}"))]
    candidates = [[path] for path in paths if path]
    if launcher := shutil.which("py"):
        candidates += [[launcher, f"-3.{minor}"] for minor in minors]
    for candidate in filter(is_supported, candidates):
        return candidate
    sys.exit(
        f"bayes_ssf needs Python 3.{minors[0]} to 3.{minors[-1]} with venv, and none was found. "
        "Install one, or use environment.yml."
    )


def run(*command: str | Path, cwd: Path | None = None) -> None:
    if code := subprocess.run([str(part) for part in command], cwd=cwd).returncode:
        sys.exit(code)


def install(extras: str) -> None:
    """Only if pyproject.toml has changed since the last time."""
    python, stamp = BIN / "python", VENV / f"installed{extras}"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing into {VENV} ...", flush=True)
    if not (VENV / "pyvenv.cfg").exists():
        run(*find_python(), "-m", "venv", VENV)
    elif not is_supported([str(python)]):
        sys.exit(f"The Python in {VENV} is missing or not supported. Delete that folder, and run this again.")
    run(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "uv")
    quick = [str(python), "-m", "uv", "pip", "install", "--quiet", "--compile-bytecode", "--python", str(python)]
    wanted = [*WHEELS_ONLY, "--editable", f".{extras}"]
    # uv is much faster, but only pip reads pip's own configuration, such as a mirror.
    if subprocess.run([*quick, "--prerelease=disallow", *wanted], cwd=ROOT).returncode:
        run(python, "-m", "pip", "install", *wanted, cwd=ROOT)
    stamp.write_text(digest)


def test_lowest(arguments: list[str]) -> None:
    """In an environment of its own, with the oldest version that we allow of each dependency."""
    uv, venv = [BIN / "python", "-m", "uv"], ROOT / ".venv-lowest"
    python = venv / BIN.name / "python"
    run(*uv, "venv", "--quiet", "--clear", "--python", BIN / "python", venv)
    install = [*uv, "pip", "install", "--quiet", *WHEELS_ONLY, "--python", python, "--editable"]
    run(*install, ".", "--resolution=lowest-direct", cwd=ROOT)
    run(*install, ".[dev]", cwd=ROOT)
    run(python, "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", *arguments, cwd=ROOT)


def main(arguments: list[str]) -> None:
    if not arguments:
        sys.exit(__doc__)
    install("[dev]" if arguments[0] in ("test", "lint", "calibrate") else "")
    if arguments[0] == "test":
        run(BIN / "pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *arguments[1:], cwd=ROOT)
    elif arguments[0] == "calibrate":
        run(BIN / "python", "-m", "tests.calibration", *arguments[1:], cwd=ROOT)
    elif arguments[0] == "lowest":
        test_lowest(arguments[1:])
    elif arguments[0] == "lint":
        for tool, *options in (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]):
            run(BIN / tool, *options, cwd=ROOT)
    else:
        run(BIN / "bayes-ssf", *arguments)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
