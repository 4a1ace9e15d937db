"""Recovery, coverage and error rates over many data sets on fresh seeds: ``python3 bootstrap.py calibrate``."""

import argparse
import secrets
import sys
import time
from pathlib import Path

import pandas as pd

from bayes_ssf.parallel import run_jobs
from tests.calibration.claims import FALSE_ALARM, STUDIES, judge
from tests.calibration.running import one_data_set, seed_of


def judged(name, results):
    """The study's claims, and its crashes."""
    crashes = [result for result, _ in results if isinstance(result, str)]
    data_sets = [result for result, _ in results if not isinstance(result, str)]
    table = judge(data_sets, FALSE_ALARM / len(STUDIES)) if data_sets else pd.DataFrame()
    return table.assign(study=name, seconds=round(sum(seconds for _, seconds in results))), crashes


def main():
    parser = argparse.ArgumentParser(prog="bootstrap.py calibrate", description=__doc__.partition(":")[0])
    parser.add_argument("only", nargs="*", metavar="STUDY", help=f"By default all: {', '.join(STUDIES)}.")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(2**31), help="To repeat a run.")
    parser.add_argument("--times", type=float, default=1, help="So many times the usual number of data sets.")
    parser.add_argument("--out", type=Path, help="A CSV file for every claim's counts.")
    given, began = parser.parse_args(), time.monotonic()
    if unknown := set(given.only) - {each for name in STUDIES for each in (name, name.partition(":")[0])}:
        parser.error(f"there is no study {', '.join(unknown)}")
    names = [name for name in STUDIES if not given.only or {name, name.partition(":")[0]} & set(given.only)]
    numbers = {name: range(max(round(given.times * STUDIES[name][-1]), 1)) for name in names}
    jobs = {f"{name} {n}": (name, seed_of(given.seed, name, n)) for name in names for n in numbers[name]}
    print(f"{len(jobs):,} data sets in {len(names)} studies, with --seed {given.seed}.", flush=True)

    results = run_jobs(one_data_set, jobs, title="Calibrating")
    found = [judged(name, [results[f"{name} {n}"] for n in numbers[name]]) for name in names]
    table, crashes = pd.concat(table for table, _ in found), [crash for _, each in found for crash in each]
    print(*crashes, sep="\n")
    if table.empty:
        return 1
    if given.out:
        table.to_csv(given.out, index=False)

    rejected, toothless = table[table["held"] < table["needed"]], table[table["needed"] == 0]
    for row in rejected.itertuples():
        print(f"REJECTED {row.study}: {row.claim}, in {row.held} of {row.n}; a rate of {row.rate} needs {row.needed}.")
    intervals, n_narrow = table[table["rate"] == 0.95], (table["held_if_narrower"] < table["needed"]).sum()
    intervals = intervals[intervals["claim"].str.endswith("interval holds")]
    if len(intervals):
        print(f"Of {intervals['n'].sum():,} intervals, {intervals['held'].sum() / intervals['n'].sum():.1%} held.")
        print(f"With intervals a third narrower, {n_narrow} claims would be rejected.")
    if len(toothless):
        print(f"Too few data sets could reject {len(toothless)} claims of: {', '.join(toothless['study'].unique())}.")
    print(f"If every claim holds at its rate, the chance of a false alarm is at most {table['false_alarm'].sum():.2%}.")
    print(f"{len(rejected)} of {len(table)} claims rejected, and {len(crashes)} data sets crashed.", end=" ")
    print(f"It took {(time.monotonic() - began) / 60:.0f} min.")
    return bool(len(rejected) or crashes or len(toothless))


if __name__ == "__main__":
    sys.exit(main())
