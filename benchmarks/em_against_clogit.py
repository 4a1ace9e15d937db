"""The whole two-state EM, with its search and standard errors, against one single-state fit by R's clogit.

Needs Rscript and the survival package. Neither side's time includes reading the table.
"""

import subprocess
import tempfile
from pathlib import Path

import common
import numpy as np

import bayes_ssf as ssf

SCRIPT = """
suppressMessages(library(survival))
file <- commandArgs(TRUE)[1]
table <- as.data.frame(matrix(readBin(file, "double", file.size(file) / 8), ncol = 10, byrow = TRUE))
seconds <- system.time(
  fit <- clogit(V1 ~ V4 + V5 + V6 + V7 + V8 + V9 + V10 + offset(V3) + strata(V2), table, method = "efron",
                init = c(0, 0.5, 0, 0, 0, 0, 0))
)[["elapsed"]]
cat(seconds, fit$loglik[2])
"""


def main() -> None:
    common.describe_machine()
    ssf.fit_em(common.paper_model(200, 20), seed=1)
    choices = common.paper_model().choices

    def whole(n_states: int) -> ssf.Estimate:
        return ssf.fit_em(ssf.Model(common.FORMULA, choices, n_states), seed=1)

    fit, ours, _ = common.timed(whole, 2)
    x, offset = common.plain_arrays(fit.model)
    stratum, choice = np.indices(offset.shape)
    with tempfile.TemporaryDirectory() as folder:
        np.dstack([choice == 0, stratum, offset, x])[offset > -1e4].tofile(Path(folder) / "table")
        (Path(folder) / "fit.R").write_text(SCRIPT)
        printed = subprocess.run(["Rscript", "fit.R", "table"], cwd=folder, stdout=subprocess.PIPE, check=True).stdout
    theirs, loglik = map(float, printed.split())
    print(f"bayes_ssf, design and {fit.search.n_starts} starts of 2 states: {ours:.1f} s")
    print(f"clogit, 1 state: {theirs:.1f} s; log-likelihood {loglik:.3f}, against our {whole(1).loglik:.3f}")
    print(f"Ours takes {ours / theirs:.2f} x as long")


if __name__ == "__main__":
    main()
