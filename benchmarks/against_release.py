"""Whole commands, against an earlier release that is checked out beside this one.

git worktree add ../release 2d08519
python benchmarks/against_release.py ../release DATA [zebra] [fishers] [bison] [otter] [cold] [study]
"""

import sys
import tempfile
from pathlib import Path

import common
import study
from commands import HERE, fit

WINTER = "--from 2013-11-01 --before 2014-05-01 --interval none --step-unit 100"
JOBS = {
    "zebra": "zebra/zebra.csv --crs EPSG:32735 --step-unit 1000 --raster veg=zebra/vegetation.tif --categorical veg=1 "
    "--formula log(step)+I(-step)+cos(turn)+veg --transition-formula cos(2*pi*hour/24)+sin(2*pi*hour/24)",
    "fishers": "fisher/fisher.csv --crs EPSG:5070 --interval 10min --tolerance 2min --step-unit 100 "
    "--raster height=fisher/elevation.tif --raster people=fisher/popden.tif --raster use=fisher/landuse.tif "
    "--categorical use --formula log(step)+I(-step)+cos(turn)+scale(height)+scale(people)+use",
    "bison": f"bison/1045a.csv {WINTER}",
    "otter": "otter/otter.csv --stratum NA_ID --case Loc --animal NA_ANIMAL --states 1 "
    "--formula Breaks_Dis+(STAU1+REST1+Sohlenbrei|animal)",
}
SHORT = "--draws 10 --tune 10"
# Four chains of 1,300 iterations, each of 15 gradients. This version takes that many, with the same sampler.
N_GRADIENTS = 4 * 1300 * 15
COUNTING = """
import itertools, time
from bayes_ssf.cli.app import main
from bayes_ssf.inference.nuts import sampler

def run_nuts(density, *arguments, real=sampler.run_nuts, **options):
    calls, start = itertools.count(), time.perf_counter()
    result = real(lambda z: (next(calls), density(z))[1], *arguments, **options)
    print("\\nCounted", next(calls), time.perf_counter() - start)
    return result

sampler.run_nuts = run_nuts
main()
"""


def warm(release: Path, data: str, name: str) -> None:
    for code in (release, HERE):
        fit(code, data, f"{JOBS[name]} {SHORT}")  # to fill the caches
    old, new = (fit(code, data, JOBS[name]) for code in (release, HERE))
    print(f"{name}: {old.seconds / new.seconds:.2f} times as fast. Release {old.seconds:.1f} s, now {new}")


def cold(release: Path, data: str) -> None:
    """Compilation is what a run with empty caches takes beyond a warm one."""
    job = f"{JOBS['bison']} --draws 100 --tune 100"
    old, new = (fit(code, data, job, cold=True).seconds - fit(code, data, job).seconds for code in (release, HERE))
    print(f"compilation: {new / old:.2f} as long. Release {old:.1f} s, now {new:.1f} s")


def whole_study(release: Path) -> None:
    """Only the release's sampling is extrapolated. Its other work also grows with the draws, so this understates it."""
    with tempfile.TemporaryDirectory() as folder:
        study.write(Path(folder), 30)
        new = fit(HERE, folder, study.ARGUMENTS)
        print(f"study: now {new}", flush=True)
        short = fit(release, folder, f"{study.ARGUMENTS} {SHORT}", entry=("-c", COUNTING))
    n_gradients, sampling = next(map(float, line.split()[1:]) for _, line in short.lines if line.startswith("Counted"))
    old = short.seconds + sampling * (N_GRADIENTS / n_gradients - 1)
    print(
        f"study: {old / new.seconds:.1f} times as fast. Release {old:.0f} s, from a run of {short.seconds:.0f} s and "
        f"{short.peak_gb:.2f} GB, with {n_gradients:.0f} gradients in {sampling:.0f} s"
    )


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    release, data = Path(sys.argv[1]).resolve(), sys.argv[2]
    common.describe_machine()
    for name in sys.argv[3:] or [*JOBS, "cold", "study"]:
        if name == "study":
            whole_study(release)
        elif name == "cold":
            cold(release, data)
        else:
            warm(release, data, name)
        sys.stdout.flush()
