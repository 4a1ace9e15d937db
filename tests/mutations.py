"""Break the core on purpose, and see that a test notices: ``python -m tests.mutations [NAME...]``.

Each break is made in a copy of the project, and is tried against the tests that are named beside it.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
KERNELS, GAPS, INVARIANTS = "tests/kernels", "tests/model/test_gaps.py -k paths", "tests/model/test_invariants.py"
BREAKS = {}


def caught(name, copy):
    file, before, after, tests = BREAKS[name]
    path = copy / "bayes_ssf" / file
    whole = path.read_text()
    path.write_text(whole.replace(before, after, 1))
    try:
        command = [sys.executable, "-m", "pytest", "-xq", "-p", "no:cacheprovider", *tests.split()]
        return subprocess.run(command, cwd=copy, capture_output=True).returncode == 1
    finally:
        path.write_text(whole)


if __name__ == "__main__":
    missed = []
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(ROOT, Path(folder, "copy"), ignore=shutil.ignore_patterns(".*")))
        for name in sys.argv[1:] or BREAKS:
            missed += [] if caught(name, copy) else [name]
            print("MISSED" if name in missed else "caught", name, flush=True)
    sys.exit(bool(missed))
