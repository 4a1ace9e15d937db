"""Whole commands, against an earlier release that is checked out beside this one.

git worktree add ../release 7782eab
python benchmarks/against_release.py ../release DATA [JOB...] [analyse] [cold] [study]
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
    "deer": (
        "deer/deer.csv --crs EPSG:3035 --raster forest=deer/forest.tif --formula log(step)+I(-step)+cos(turn)+forest"
    ),
    "roe": "roe/GSM01438.csv roe/GSM01508.csv roe/GSM01511.csv --deployments roe/deployments.csv "
    "--raster cover=roe/corine06.tif --categorical cover --raster elevation=roe/srtm_dem.tif "
    "--formula log(step)+I(-step)+cos(turn)+cover+scale(elevation)",
    "elk": "elk/elk.csv.gz --interval 2h --raster cover=elk/landcover.tif --categorical cover "
    "--formula log(step)+I(-step)+cos(turn)+(cover|animal)",
    "bison": f"bison/1045a.csv {WINTER}",
    "otter": "otter/otter.csv --stratum NA_ID --case Loc --animal NA_ANIMAL --states 1 "
    "--formula Breaks_Dis+(STAU1+REST1+Sohlenbrei|animal)",
}
JOBS["zebra_returning"] = JOBS["zebra"].replace("+veg ", "+veg+familiarity --states 3 ")
SHORT = "--draws 10 --tune 10"
SHORTER = {"elk": "--from 2004-06-01 --before 2004-07-01"}


def warm(release: Path, data: str, name: str) -> None:
    for code in (release, HERE):
        fit(code, data, f"{JOBS[name]} {SHORT} {SHORTER.get(name, '')}")  # to fill the caches
    old, new = (fit(code, data, JOBS[name]) for code in (release, HERE))
    print(f"{name}: {old.seconds / new.seconds:.2f} times as fast. Release {old.seconds:.1f} s, now {new}")


def analysing(release: Path, data: str) -> None:
    job = JOBS["zebra"].partition(" --formula")[0]
    fit(release, data, f"{JOBS['zebra']} {SHORT}")  # to fill the caches
    fit(HERE, data, f"{job} {SHORT}", command="analyse")
    old, new = fit(release, data, JOBS["zebra"]), fit(HERE, data, job, command="analyse")
    print(f"analyse: {new.seconds / old.seconds:.1f} times the release's fit of {old.seconds:.1f} s. {new}")


def cold(release: Path, data: str) -> None:
    """Compilation is what a run with empty caches takes beyond a warm one."""
    job = f"{JOBS['bison']} --draws 100 --tune 100"
    old, new = (fit(code, data, job, cold=True).seconds - fit(code, data, job).seconds for code in (release, HERE))
    print(f"compilation: {new / old:.2f} as long. Release {old:.1f} s, now {new:.1f} s")


def whole_study(release: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        study.write(Path(folder), 30)
        old, new = (fit(code, folder, study.ARGUMENTS) for code in (release, HERE))
    print(f"study: {old.seconds / new.seconds:.2f} times as fast. Release {old.seconds:.0f} s, now {new}")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    release, data = Path(sys.argv[1]).resolve(), sys.argv[2]
    common.describe_machine()
    for name in sys.argv[3:] or [*JOBS, "analyse", "cold", "study"]:
        if name == "study":
            whole_study(release)
        elif name == "analyse":
            analysing(release, data)
        elif name == "cold":
            cold(release, data)
        else:
            warm(release, data, name)
        sys.stdout.flush()
