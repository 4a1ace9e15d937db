"""Set up .venv and run a command in it. Needs only Python; it finds a 3.12 or newer itself.

python3 bootstrap.py demo      install, then run `bayes-ssf demo` (any other bayes-ssf arguments work too)
python3 bootstrap.py test      install with the developers' tools, then run pytest
python3 bootstrap.py lint      ruff, mypy and the import-layer check
"""

from __future__ import annotations

import glob
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")


def find_python() -> str:
    pyenv = os.environ.get("PYENV_ROOT") or os.path.expanduser("~/.pyenv")
    names = [f"python3.{minor}" for minor in (12, 13, 14)]
    candidates = [sys.executable, *map(shutil.which, names)]
    candidates += [path for name in names for path in sorted(glob.glob(f"{pyenv}/versions/*/bin/{name}"))]
    for candidate in filter(None, candidates):
        probe = [candidate, "-c", "import sys, venv, ensurepip; sys.exit(sys.version_info < (3, 12))"]
        if subprocess.run(probe, capture_output=True).returncode == 0:
            return candidate
    sys.exit("bayes_ssf needs Python 3.12 or newer with venv, and none was found. Install one, or use environment.yml.")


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
        run(find_python(), "-m", "venv", VENV)
    run(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "uv")
    quick = [str(python), "-m", "uv", "pip", "install", "--quiet", "--compile-bytecode", "--python", str(python)]
    # uv is much faster, but only pip reads pip's own configuration, such as a mirror.
    if subprocess.run([*quick, "--editable", f".{extras}"], cwd=ROOT).returncode:
        run(python, "-m", "pip", "install", "--editable", f".{extras}", cwd=ROOT)
    stamp.write_text(digest)


def main(arguments: list[str]) -> None:
    if not arguments:
        sys.exit(__doc__)
    install("[dev]" if arguments[0] in ("test", "lint") else "")
    if arguments[0] == "test":
        run(BIN / "pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *arguments[1:], cwd=ROOT)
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
