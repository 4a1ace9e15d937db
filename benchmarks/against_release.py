"""Whole commands, against an earlier release that is checked out beside this one.

git worktree add ../release 2d08519
python benchmarks/against_release.py ../release DATA [zebra] [bison] [otter] [cold]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common

HERE = Path(__file__).resolve().parents[1]
WINTER = "--from 2013-11-01 --before 2014-05-01 --interval none --step-unit 100"
JOBS = {
    "zebra": "zebra/zebra.csv --crs EPSG:32735 --step-unit 1000 --raster veg=zebra/vegetation.tif --categorical veg=1 "
    "--formula log(step)+I(-step)+cos(turn)+veg --transition-formula cos(2*pi*hour/24)+sin(2*pi*hour/24)",
    "bison": f"bison/1045a.csv {WINTER}",
    "otter": "otter/otter.csv --stratum NA_ID --case Loc --animal NA_ANIMAL --states 1 "
    "--formula Breaks_Dis+(STAU1+REST1+Sohlenbrei|animal)",
}


def seconds(code: Path, data: str, job: str, *more: str, cold: bool = False) -> tuple[float, float]:
    """The wall time, and the worst R-hat."""
    with tempfile.TemporaryDirectory() as folder:
        empty = {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        environment = os.environ | {"PYTHONPATH": str(code)} | (empty if cold else {})
        command = [sys.executable, "-m", "bayes_ssf.cli", "fit", *JOBS[job].split(), *more, "--out", f"{folder}/out"]
        start = time.perf_counter()
        subprocess.run(command, cwd=data, env=environment, capture_output=True, check=True)
        spent = time.perf_counter() - start
        return spent, json.loads(Path(folder, "out/fit.json").read_text())["diagnostics"]["max_r_hat"]


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    release, data, *wanted = sys.argv[1:]
    common.describe_machine()
    for name in wanted or [*JOBS, "cold"]:
        job, times = "bison" if name == "cold" else name, []
        for code in (Path(release).resolve(), HERE):
            if name != "cold":
                seconds(code, data, job, "--draws", "10", "--tune", "10", "--no-report")  # to fill the caches
            times.append(seconds(code, data, job, cold=name == "cold"))
        (old, _), (new, r_hat) = times
        print(
            f"{name}: release {old:.1f} s, now {new:.1f} s, {old / new:.2f} times as fast; R-hat {r_hat:.3f}",
            flush=True,
        )
