"""Break the core on purpose, and see that a test notices: ``python -m tests.mutations [NAME...]``.

Each break is made in a copy of the project, and is tried against the tests that are named beside it.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CHAIN, SUMS = "tests/kernels/test_chain.py", "tests/kernels/test_likelihood.py -k two_state_sum"
GAPS = "tests/model/test_gaps.py -k across_gaps"
CORE, TABLES = "tests/test_core.py", "tests/data/test_choice_tables.py"
# The file, what it says, what it is made to say, and the tests.
BREAKS = {
    "forward transposed": ("kernels/states/chain.py", "* matrices[m, i, k] * update", "* matrices[m, k, i] * update", CHAIN),
    "even start": ("kernels/states/chain.py", "chance = share[k]", "chance = 1 / n_states", CHAIN),
    "rescaling lost": ("kernels/states/two_states.py", "loglik += math.log(total)", "pass", SUMS),
    "slowed is slow": ("kernels/states/two_states.py", "slows_down) * update[t, 1]", "slows_down) * update[t, 0]", SUMS),
    "highest forgotten": ("kernels/states/gaps.py", "max(highest[a], now[b])", "now[b]", GAPS),
    "lattice jacobian": ("data/choices/controls.py", "- logs - np.log(scale)", "- np.log(scale)", CORE),
    "gamma offset": ("data/choices/controls.py", "(shape - 1) * np.log(lengths)", "shape * np.log(lengths)", CORE),
    "weight not inverted": ("data/choices/ready_tables.py", "-np.log(table.spread(name))", "np.log(table.spread(name))", TABLES),
    "off the map unmasked": ("data/choices/placing.py", "np.where(off_map, -np.inf, offsets)", "offsets", CORE),
    "candidates unweighted": ("simulate/walkers.py", "+ logs - np.log(density)", "- np.log(density)", "tests/simulate"),
    "no small-sample factor": ("inference/summary/robust.py", "blocks.small_sample_factor * moved.variance", "moved.variance", CORE),
    "normal for t": ("inference/summary/robust.py", "stdtrit(degrees, 0.975)", "1.96", CORE),
    "no leverage": ("inference/summary/robust.py", "np.maximum(1 - self.share, 0.25)", "1", CORE),
    "narrower than plain": ("inference/summary/robust.py", "np.fmin(lower, self.lower)", "self.lower", CORE),
    "gap one short": ("model/chains/across_gaps.py", "gap[bridged].round(), most", "gap[bridged].round() - 1, most", GAPS),
    "clock stops in gaps": ("model/design/lookups.py", "if kinds[name].by_clock:", "if False:", GAPS),
    "bridged between animals": ("model/chains/across_gaps.py", ' & (table["animal"] == table["animal"].shift()).to_numpy() & (gap', " & (gap", CORE),
    "longest first": ("inference/search/ordering.py", "argsort(ordering_key(", "argsort(-ordering_key(", CORE),
    "switches not relabelled": ("model/parameters/layout.py", "[order] * (self.index.ndim - 1)", "[order]", CORE),
    "covariance not relabelled": ("inference/search/optima.py", "self.covariance[np.ix_(entries, entries)]", "self.covariance", CORE),
}  # fmt: skip


def caught(name, copy):
    file, before, after, tests = BREAKS[name]
    path = copy / "bayes_ssf" / file
    whole = path.read_text()
    assert before in whole, name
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
