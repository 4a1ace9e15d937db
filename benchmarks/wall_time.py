"""Where the time of the default bison fit goes, with empty caches and with warm ones.

python benchmarks/wall_time.py 1045a.csv
"""

import builtins
import contextlib
import functools
import importlib
import io
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter

OPTIONS = ["--from", "2013-11-01", "--before", "2014-05-01", "--interval", "none", "--step-unit", "100"]
STAGES = {
    "import": [],
    "compile, or load compiled code": [
        "bayes_ssf.inference.compiled:log_density",
        "numba.core.dispatcher:Dispatcher.compile",
    ],
    "read, choices, design": ["bayes_ssf.cli.modelling:prepare"],
    "search": ["bayes_ssf.inference.sampling:search"],
    "sampling": ["bayes_ssf.inference.nuts:run_nuts"],
    "summaries, pointwise log-likelihood": ["bayes_ssf.inference.methods:posterior"],
    "decoding, MLE, checks, files": ["bayes_ssf.report.results:write_results"],
    "report": ["bayes_ssf.report.results:render"],
}


def profile(arguments: list[str]) -> Counter:
    """Each stage's own seconds on the main thread, less those of the stages that it calls."""
    spent, stack = Counter(), []

    def counted(stage, function):
        @functools.wraps(function)
        def wrapper(*args, **options):
            if threading.current_thread() is not threading.main_thread():
                return function(*args, **options)
            stack.append(stage)
            start = time.perf_counter()
            try:
                return function(*args, **options)
            finally:
                seconds = time.perf_counter() - start
                spent[stack.pop()] += seconds
                if stack:
                    spent[stack[-1]] -= seconds

        return wrapper

    def compiled_here(log_density):
        """Numba compiles on the first call, which would otherwise fall to a sampler's thread."""

        def wrapper(graph):
            density = log_density(graph)
            density(sys.modules["numpy"].ones(len(graph.coords["parameter"])))
            return density

        return wrapper

    builtins.__import__ = counted("import", builtins.__import__)
    compiled = counted("import", importlib.import_module)("bayes_ssf.inference.compiled")
    compiled.log_density = compiled_here(compiled.log_density)
    for stage, places in STAGES.items():
        for place in places:
            module, _, path = place.partition(":")
            *owners, name = path.split(".")
            owner = functools.reduce(getattr, owners, counted("import", importlib.import_module)(module))
            setattr(owner, name, counted(stage, getattr(owner, name)))
    from bayes_ssf.cli.app import main

    with contextlib.redirect_stdout(io.StringIO()):
        try:
            main(arguments)
        except SystemExit as stop:
            if stop.code:
                raise
    return spent


def compare(collar: str) -> None:
    import common

    common.describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        command, runs = [sys.executable, __file__, "fit", collar, *OPTIONS, "--out", f"{folder}/out"], []
        for _ in ("cold", "warm"):
            start = time.perf_counter()
            spent = json.loads(subprocess.run(command, env=os.environ | caches, capture_output=True, check=True).stdout)
            total = time.perf_counter() - start
            runs.append(spent | {"other": total - sum(spent.values()), "total": total})
    print(f"{'seconds':38}  cold  warm")
    for stage in [*STAGES, "other", "total"]:
        print(f"{stage:38}" + "".join(f"{run.get(stage, 0):6.1f}" for run in runs))


if __name__ == "__main__":
    if len(sys.argv) == 2:
        compare(sys.argv[1])
    elif sys.argv[1:2] == ["fit"]:
        print(json.dumps(profile(sys.argv[1:])))
    else:
        sys.exit(__doc__)
