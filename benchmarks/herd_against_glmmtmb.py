"""The herd's MLE on the otters, against glmmTMB's Poisson form of it (Muff, Signer and Fieberg 2020).

python benchmarks/herd_against_glmmtmb.py otter.csv

Needs Rscript and the glmmTMB package. Neither side's time includes reading the table.
"""

import subprocess
import sys
import warnings

import common
import numpy as np

import bayes_ssf as ssf

FORMULA = "Breaks_Dis + (STAU1 + REST1 + Sohlenbrei | animal)"
SCRIPT = """
suppressMessages(library(glmmTMB))
table <- read.csv(commandArgs(TRUE)[1])
seconds <- system.time(
  fit <- glmmTMB(
    Loc ~ -1 + Breaks_Dis + STAU1 + REST1 + Sohlenbrei + (1 | NA_ID) +
      (0 + STAU1 | NA_ANIMAL) + (0 + REST1 | NA_ANIMAL) + (0 + Sohlenbrei | NA_ANIMAL),
    table, poisson, map = list(theta = factor(c(NA, 1:3))), start = list(theta = c(log(1e3), 0, 0, 0))
  )
)[["elapsed"]]
cat(seconds, summary(fit)$coefficients$cond[, 1:2], exp(getME(fit, "theta"))[-1])
"""


def main(path: str) -> None:
    common.describe_machine()
    choices = ssf.read_choices(path, stratum="NA_ID", case="Loc", animal="NA_ANIMAL")

    def whole() -> ssf.Estimate:
        return ssf.fit_em(ssf.Model(FORMULA, choices, 1), seed=1)

    whole()  # to compile
    fit, ours, _ = common.timed(whole)
    printed = subprocess.run(["Rscript", "-", path], input=SCRIPT, text=True, stdout=subprocess.PIPE, check=True).stdout
    (theirs,), means, errors, spreads = np.split(np.array(printed.split(), float), [1, 5, 9])
    found = fit.summary().groupby("parameter")["estimate"]
    print(f"bayes_ssf {ours:.1f} s, glmmTMB {theirs:.1f} s: {theirs / ours:.1f} times as fast")
    print(f"Means are within {np.abs((found.get_group('beta') - means) / errors).max():.4f} standard errors")
    print(f"Spreads are within {np.abs(found.get_group('animal_sd') / spreads - 1).max():.2%}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ssf.SSFWarning)
    main(sys.argv[1])
