"""Running ``bayes-ssf fit`` as a user would, from this checkout or another, and seeing where its time goes."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

HERE = Path(__file__).resolve().parents[1]


@dataclass
class Run:
    seconds: float
    peak_gb: float
    lines: list[tuple[float, str]]
    about: dict

    def __str__(self) -> str:
        """With the time from each line of progress to the next."""
        starts = [(at, line) for at, line in self.lines if line.endswith(" ...") or line.startswith("Sampling ")]
        starts = [(0, "Starting"), *(each for each in starts if not each[1].startswith(" ")), (self.seconds, "")]
        stages = [f"{line.split(' of ')[0].strip(' .')} {end - at:.1f}" for (at, line), (end, _) in pairwise(starts)]
        return (
            f"{self.seconds:.1f} s, peak {self.peak_gb:.2f} GB, R-hat {self.about['diagnostics']['max_r_hat']:.3f}, "
            f"{self.about.get('likelihood')}\n    {'; '.join(stages)}"
        )


def fit(
    code: Path,
    folder: str | Path,
    arguments: str,
    cold: bool = False,
    cap_gb: float | None = None,
    entry: tuple[str, ...] = ("-m", "bayes_ssf.cli"),
    command: str = "fit",
) -> Run:
    """``cold`` starts from empty caches. ``cap_gb`` limits what may be allocated, as `ulimit -d` does."""

    def limit() -> None:
        if cap_gb:
            resource.setrlimit(resource.RLIMIT_DATA, (int(cap_gb * 1e9),) * 2)

    with tempfile.TemporaryDirectory() as scratch:
        empty = {"NUMBA_CACHE_DIR": f"{scratch}/numba", "PYTENSOR_FLAGS": f"base_compiledir={scratch}/pytensor"}
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-u", *entry, command, *arguments.split(), "--out", f"{scratch}/out"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(code), "PYTHONDONTWRITEBYTECODE": ""} | (empty if cold else {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            preexec_fn=limit,
        )
        lines = [(time.perf_counter() - start, line.rstrip()) for line in process.stdout]
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit("\n".join(f"{at:7.1f} {line}" for at, line in lines))
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        return Run(seconds, peak, lines, json.loads(Path(scratch, "out/fit.json").read_text()))
