"""How well phases mark real migrations, and what they cost.

python benchmarks/phases.py DATA [auc] [cost]
"""

import sys
import warnings

import common
import numpy as np
import pandas as pd
from commands import HERE, fit
from scipy.stats import mannwhitneyu

import bayes_ssf as ssf

MOVEMENT = "log(step) + I(-step) + cos(turn)"
MODELS = {"plain": (MOVEMENT, "1"), "with pace and the hour": (f"{MOVEMENT} + paced(step)", "daily(hour)")}
PRONGHORN = "pronghorn/pronghorn.csv --crs EPSG:32612 --interval 2h --memory-scale 720 --memory-half-life 14d"


def labels(steps: ssf.Steps) -> np.ndarray:
    """For each step, 1 on a day of shifting, 0 on a day at home, and otherwise -1. The docs have the rule."""
    table, found = steps.table, np.full(len(steps), -1)
    mean = table["length"].mean()
    for own in table.groupby("animal").indices.values():
        rows = table.iloc[own]
        day = (rows["start_time"] - rows["start_time"].min().floor("D")).dt.days.to_numpy()
        start, end = (rows[[f"x_{each}", f"y_{each}"]].to_numpy() for each in ("start", "end"))
        for today in np.unique(day):
            before, after, now = (
                (low <= day - today) & (day - today <= high) for low, high in ((-7, -1), (1, 7), (0, 0))
            )
            if before.any() and after.any():
                apart = np.hypot(*np.median(start[before], axis=0) - np.median(start[after], axis=0)) / mean
                moved = np.hypot(*end[now][-1] - start[now][0]) / mean
                found[own[now]] = 1 if apart > 15 and moved > 10 else 0 if apart < 5 else -1
    return found


def auc(data: str) -> None:
    elk = pd.read_csv(f"{data}/elk/elk.csv.gz")
    elk = elk[elk["individual.local.identifier"].isin(["YL15", "YL25", "YL29", "YL80"])]
    tracks = {
        "pronghorn": ssf.read_track(f"{data}/pronghorn/pronghorn.csv", "EPSG:32612"),
        "four elk": ssf.read_track(elk, drop_still=True),
    }
    for name, track in tracks.items():
        choices = ssf.make_choices(ssf.make_steps(track, "2h"))
        truth = labels(choices.steps)
        for title, (formula, switching) in MODELS.items():
            mle = ssf.fit_em(ssf.Model(formula, choices, transition_formula=switching, phases=2), seed=1)
            roaming = ssf.decode(mle)["phase_probability"].to_numpy()[:, 1]
            area = mannwhitneyu(roaming[truth == 1], roaming[truth == 0])[0] / (truth == 1).sum() / (truth == 0).sum()
            serious = [each.code for each in mle.cautions if each.serious]
            print(f"{name}, {title}: AUC {area:.3f}; serious cautions: {serious}", flush=True)


def cost(data: str) -> None:
    without = (
        f"{PRONGHORN} --formula log(step)+I(-step)+cos(turn)+paced(step)+familiarity --transition-formula daily(hour)"
    )
    jobs = without, f"{without} --phases 2"
    for job in jobs:
        fit(HERE, data, f"{job} --before 2014-02-15 --draws 10 --tune 10 --no-report")  # to fill the caches
    plain, phased = (fit(HERE, data, job) for job in jobs)
    print(f"two phases: {phased.seconds / plain.seconds:.2f} times as long. Without {plain}; with {phased}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ssf.SSFWarning)
    common.describe_machine()
    for name in sys.argv[2:] or ["auc", "cost"]:
        {"auc": auc, "cost": cost}[name](sys.argv[1])
