"""A smooth against mgcv's on the same choice sets, and what two smooths cost. It needs Rscript with mgcv.

python benchmarks/smooths.py DATA [mgcv] [same_knots] [cost]
"""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import common
import numpy as np
import pandas as pd
from commands import HERE, fit

import bayes_ssf as ssf

IN_R = """
library(mgcv)
rows <- read.csv("rows.csv"); grid <- read.csv("grid.csv"); rows$time <- 1
knots <- if (file.exists("knots.csv")) list(height = read.csv("knots.csv")$height)
took <- system.time(fit <- gam(cbind(time, set) ~ log(step) + step + cos(turn) + s(height) + offset(shift),
    family = cox.ph, weights = case, data = rows, knots = knots))[["elapsed"]]
basis <- function(at) PredictMat(fit$smooth[[1]], data.frame(height = at))
x <- sweep(basis(grid$value), 2, colMeans(basis(rows$height[rows$case == 1])))
own <- grep("height", names(coef(fit)))
write.csv(data.frame(curve = x %*% coef(fit)[own], se = sqrt(rowSums(x %*% fit$Vp[own, own] * x)),
    edf = sum(fit$edf[own]), seconds = took), "mgcv.csv")
"""
FISHERS = (
    "fisher/fisher.csv --crs EPSG:5070 --interval 10min --tolerance 2min --step-unit 100 "
    "--raster height=fisher/elevation.tif --raster people=fisher/popden.tif --formula log(step)+I(-step)+cos(turn)"
)


def mgcv(data: str, same_knots: bool = False) -> None:
    steps = ssf.make_steps(ssf.read_track(f"{data}/fisher/fisher.csv", "EPSG:5070"), "10min", "2min", 100)
    choices = ssf.make_choices(steps, {"height": f"{data}/fisher/elevation.tif"}, n_controls=54)

    def ours() -> ssf.Estimate:
        return ssf.fit_em(ssf.Model("log(step) + I(-step) + cos(turn) + s(height)", choices, 1), seed=1)

    ours()  # to compile
    mle, seconds, _ = common.timed(ours)
    curve, lookup, (n_sets, n_choices) = ssf.smooth_curve(mle, "s(height)"), choices.lookup(), choices.offset.shape
    rows = pd.DataFrame({name: np.ravel(lookup(name)) for name in ("step", "turn", "height")}).assign(
        shift=choices.offset.ravel(),
        set=np.arange(n_sets).repeat(n_choices),
        case=np.tile(np.eye(n_choices)[0], n_sets),
    )
    with tempfile.TemporaryDirectory() as folder:
        rows[np.isfinite(rows).all(axis=1) & mle.model.emission.evidence.repeat(n_choices)].to_csv(f"{folder}/rows.csv")
        curve.to_csv(f"{folder}/grid.csv")
        if same_knots:
            knots = mle.model.structure.encoder.learned["smooth s(height)"]["knots"]
            pd.DataFrame({"height": knots}).to_csv(f"{folder}/knots.csv")
        Path(folder, "fit.R").write_text(IN_R)
        subprocess.run(["Rscript", "fit.R"], cwd=folder, check=True, capture_output=True)
        theirs = pd.read_csv(f"{folder}/mgcv.csv")
    apart = ((curve["estimate"] - theirs["curve"]) / theirs["se"]).abs().max()
    print(
        f"The curves differ by at most {apart:.2f} of mgcv's standard errors. Degrees of freedom: "
        f"{ssf.smooth_tests(mle)['edf'][0]:.2f} against {theirs['edf'][0]:.2f}. "
        f"Seconds: {seconds:.1f} against {theirs['seconds'][0]:.1f}."
    )


def cost(data: str) -> None:
    jobs = f"{FISHERS}+scale(height)+scale(people)", f"{FISHERS}+s(height)+s(people)"
    for job in jobs:
        fit(HERE, data, f"{job} --draws 10 --tune 10 --n-starts 2 --no-report")  # to fill the caches
    linear, smooth = (fit(HERE, data, job) for job in jobs)
    print(f"two smooths: {smooth.seconds / linear.seconds:.2f} times as long. Linear {linear}; smooth {smooth}")
    print(smooth.about["diagnostics"])


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ssf.SSFWarning)
    common.describe_machine()
    for name in sys.argv[2:] or ["mgcv", "same_knots", "cost"]:
        {"mgcv": mgcv, "same_knots": partial(mgcv, same_knots=True), "cost": cost}[name](sys.argv[1])
