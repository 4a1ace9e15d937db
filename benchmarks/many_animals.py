"""Studies of 5,000 steps an animal, under a cap on memory. At 200 animals the design alone is 8.4 GB.

python benchmarks/many_animals.py [FOLDER]

The simulated study is kept in the folder, and used again. Sampling is short, since memory does not grow with it.
"""

import sys
import tempfile
from pathlib import Path

import common
import pandas as pd
import study
from commands import HERE, fit

SIZES, CAP_GB, SAMPLING = (50, 200), 4, "--chains 2 --tune 100 --draws 50"


def main(folder: Path) -> None:
    common.describe_machine()
    if not (folder / "fixes.csv").exists():
        study.write(folder, max(SIZES))
    fixes = pd.read_csv(folder / "fixes.csv")
    for size in SIZES:
        fixes[fixes["animal"].isin(fixes["animal"].unique()[:size])].to_csv(folder / "some.csv", index=False)
        run = fit(HERE, folder, f"{study.ARGUMENTS.replace('fixes.csv', 'some.csv')} {SAMPLING}", cap_gb=CAP_GB)
        print(f"{size} animals: {run.seconds / size:.2f} s an animal. {run}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
