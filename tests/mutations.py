"""Break the package on purpose, and see that a test notices: ``python -m tests.mutations [NAME...]``.

Each break is made in a copy of the project, and is tried against the part of the default suite that is named
beside it, with no real data.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CHAIN, SUMS = "tests/kernels/test_chain.py", "tests/kernels/test_likelihood.py -k quick_sum"
GAPS = "tests/model/test_gaps.py -k across_gaps"
CORE, TABLES = "tests/test_core.py", "tests/data/test_choice_tables.py"
MEMORY, FORECAST = "tests/memory/test_familiarity.py", "tests/memory/test_forecast.py"
GROUPS, LINES = "tests/analysis/test_groups.py", "tests/analysis/test_lines.py"
BEHAVIOUR, HERD = "tests/model/test_behaviour.py", "tests/inference/test_herd_mle.py"
# The file, what it says, what it is made to say, and the tests.
BREAKS = {
    "forward transposed": ("kernels/states/chain.py", "* matrices[m, i, k] * update", "* matrices[m, k, i] * update", CHAIN),
    "even start": ("kernels/states/chain.py", "chance = share[k]", "chance = 1 / n_states", CHAIN),
    "rescaling lost": ("kernels/states/two_states.py", "loglik += math.log(total)", "pass", SUMS),
    "slowed is slow": ("kernels/states/two_states.py", "slows_down) * update[t, 1]", "slows_down) * update[t, 0]", SUMS),
    "highest forgotten": ("kernels/states/gaps.py", "max(highest[a], shown[now[b]])", "shown[now[b]]", GAPS),
    "lattice jacobian": ("data/choices/controls.py", "- logs - np.log(scale)", "- np.log(scale)", CORE),
    "gamma offset": ("data/choices/controls.py", "(shape - 1) * np.log(lengths)", "shape * np.log(lengths)", CORE),
    "weight not inverted": ("data/choices/ready_tables.py", "-np.log(table.spread(name))", "np.log(table.spread(name))", TABLES),
    "off the map unmasked": ("data/choices/placing.py", "np.where(off_map, -np.inf, offsets)", "offsets", CORE),
    "candidates unweighted": ("simulate/walkers.py", "+ logs - np.log(density)", "- np.log(density)", "tests/simulate"),
    "no small-sample factor": ("inference/summary/robust.py", "blocks.small_sample_factor * moved.variance", "moved.variance", CORE),
    "normal for t": ("inference/summary/robust.py", "stdtrit(degrees, 0.975)", "1.96", CORE),
    "no leverage": ("inference/summary/robust.py", "np.maximum(1 - self.share, 0.25)", "1", CORE),
    "narrower than plain": ("inference/summary/robust.py", "np.fmin(lower, self.lower)", "self.lower", CORE),
    "gap one short": ("model/chains/slots.py", "gap[bridged].round(), most", "gap[bridged].round() - 1, most", GAPS),
    "clock stops in gaps": ("model/design/lookups.py", "if kinds[name].by_clock:", "if False:", GAPS),
    "bridged between animals": ("model/chains/slots.py", ' & (table["animal"] == table["animal"].shift()).to_numpy() & (gap', " & (gap", CORE),
    "longest first": ("inference/search/ordering.py", "argsort(ordering_key(", "argsort(-ordering_key(", CORE),
    "switches not relabelled": ("model/parameters/entries.py", "range(self.by_phase, index.ndim - 1)", "[int(self.by_phase)]", CORE),
    "covariance not relabelled": ("inference/search/optima.py", "self.covariance[np.ix_(entries, entries)]", "self.covariance", CORE),
    # Memory
    "lag ignored": ("data/covariates/memory/familiarity.py", "moves.seconds[own] - lag + SLACK", "moves.seconds[own] + SLACK", MEMORY),
    "forgets too slowly": ("data/covariates/memory/tree.py", "HEAVIEST * 0.5 **", "HEAVIEST * 0.6 **", MEMORY),
    "walkers learn nothing": ("data/covariates/memory/recall.py", "self.now + taken.duration", "self.now + 0 * taken.duration", "tests/data/test_covariates_agree.py"),
    "returns counted twice": ("simulate/walkers.py", " + 2 * np.pi * scale * moves.length**2 * proposed", "", MEMORY),
    # Forecasts
    "forecast starts a step back": ("analysis/space/onward.py", 'rows[own], "end")', 'rows[own], "start")', FORECAST),
    "last step not heeded": ("model/chains/filtering.py", "to_steps(self._predicted * self._update,", "to_steps(self._predicted,", FORECAST),
    "area in the wrong unit": ("analysis/space/densities.py", "(frame.cell / 1000) ** 2", "frame.cell / 1000", FORECAST),
    # Groups
    "difference reversed": ("analysis/questions/groups.py", "own[:, second] - own[:, first]", "own[:, first] - own[:, second]", GROUPS),
    "steps are the replicates": ("analysis/questions/groups.py", "if is_trait(model.choices.steps, by):", "if False:", GROUPS),
    "main effect left out of switching": ("model/design/groups.py", "switching = [factor, *(", 'switching = [f"hour:{factor}", *(', GROUPS),
    # Crossings
    "barrier never lifted": ("analysis/questions/crossings.py", "in (1, is_other)", "in (1, 1)", LINES),
    "half a step crosses": ("data/covariates/of_the_map.py", "moves.y, *moves.at())", "moves.y, *moves.at(0.5))", LINES),
    # Ranges
    "range moves the wrong way": ("model/design/ranges.py", "np.exp(move.clip", "np.exp(-move.clip", LINES),
    "range too sure": ("formula/expressions.py", "return ranges * np.exp(-ranges)", "return 1.5 * ranges * np.exp(-ranges)", LINES),
    # Streams
    "mass at zero is free": ("model/emissions/streams.py", "found[0] - maths.softplus(parameters[2])", "found[0]", BEHAVIOUR),
    "stream read across a gap": ("model/emissions/streams.py", "n_intervals(steps) == 1", "n_intervals(steps) >= 1", BEHAVIOUR),
    # Labels
    "denial read as a label": ("model/emissions/known.py", "_NOT + label: ~row", "_NOT + label: row", BEHAVIOUR),
    "held-out labels seen": ("inference/cautions/labels.py", "labels_hidden=fold == number", "labels_hidden=fold < 0", BEHAVIOUR),
    # A herd's maximum likelihood
    "determinant doubled": ("inference/search/laplace.py", "slogdet(precision)[1].sum() / 2", "slogdet(precision)[1].sum()", HERD),
    "determinant held still": ("inference/search/laplace.py", "sum(bends)) / (2 * _PROBE**2)", "sum(bends)) * 0", HERD),
}  # fmt: skip


def outcome(tests, copy):
    """Pytest's exit status: 0 if they pass, and 1 if one fails."""
    command = [sys.executable, "-m", "pytest", "-xq", "-p", "no:cacheprovider", *tests.split()]
    return subprocess.run(
        command, cwd=copy, capture_output=True, env=os.environ | {"BAYES_SSF_DATA": "none"}
    ).returncode


def caught(name, copy):
    file, before, after, tests = BREAKS[name]
    path = copy / "bayes_ssf" / file
    whole = path.read_text()
    assert before in whole, name
    path.write_text(whole.replace(before, after, 1))
    try:
        return outcome(tests, copy) == 1
    finally:
        path.write_text(whole)


if __name__ == "__main__":
    names, missed = sys.argv[1:] or list(BREAKS), []
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(ROOT, Path(folder, "copy"), ignore=shutil.ignore_patterns(".*")))
        for tests in {BREAKS[name][-1] for name in names}:
            if outcome(tests, copy):
                sys.exit(f"{tests} fails with no fault in the code, so it would seem to catch any.")
        # An edit of a kernel compiles all of them again, so those come last.
        for name in sorted(names, key=lambda name: "kernels" in BREAKS[name][0]):
            missed += [] if caught(name, copy) else [name]
            print("MISSED" if name in missed else "caught", name, flush=True)
    sys.exit(bool(missed))
