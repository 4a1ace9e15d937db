"""``bayes-ssf reproduce``: the paper's tables, and the calibration studies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_ssf as ssf
from bayes_ssf.cli import options as o
from bayes_ssf.cli.printing import say, show, warn
from bayes_ssf.settings.fitting import Modelling
from bayes_ssf.settings.options import refuse

app = typer.Typer(no_args_is_help=True, help="Reproduce the paper's tables, and test the calibration.")

Replicates = Annotated[int, typer.Option(metavar="N", help="How many tracks to simulate.")]
_OUT = Path("reproduced")


@contextmanager
def _study(out: Path, seed: int, scheduler: str | None) -> Iterator[dict[str, Any]]:
    from bayes_ssf.cli.cluster import executor_for
    from bayes_ssf.store.atomic import require_writable

    require_writable(out)
    say(f"Finished replicates are kept in {out / 'journal.jsonl'}: the same command resumes from there.")
    with executor_for(scheduler) as executor:
        yield {"seed": seed, "executor": executor, "journal": out / "journal.jsonl"}


def _write(table: Any, path: Path) -> None:
    from bayes_ssf.store.atomic import staged_file
    from bayes_ssf.store.tables import write_csv

    with staged_file(path) as temporary:
        write_csv(table, temporary)
    say(f"Wrote {path}.")


@app.command()
@o.with_groups
def simulation(
    replicates: Replicates = 500, out: o.Out = _OUT, seed: o.Seed = 1, scheduler: o.Scheduler = None
) -> None:
    """Table 2: bias and standard deviation under each scheme of controls."""
    with _study(out, seed, scheduler) as settings:
        table = ssf.reproduce_simulation(replicates, **settings)
    say(f"The tracks have {table['mean_n_steps'][0]:.0f} steps on average. The paper's state 1 is state 2 here.")
    for name, rows in table.groupby("controls", sort=False):
        title = f"{name}: {rows['n_fitted'].iloc[0]} replicates fitted, {rows['n_failed'].iloc[0]} failed"
        show(title, rows.loc[:, "state":"published_sd"].dropna(axis=1, how="all").round(3))
    _write(table, out / "simulation.csv")


@app.command()
@o.with_groups
def bison(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The collar file 1045a.csv.")],
    replicates: Replicates = 1,
    out: o.Out = _OUT,
    seed: o.Seed = 1,
    scheduler: o.Scheduler = None,
) -> None:
    """Table 3: its movement from the real collar, and all of it from a simulated bison."""
    with _study(out, seed, scheduler) as settings:
        real = ssf.reproduce_bison(file, seed=seed)
        show(
            f"REAL bison, {real['n_steps'][0]:,} steps, without the land cover, which is not public:",
            real.drop(columns="n_steps"),
        )
        _write(real, out / "bison_real.csv")
        made = ssf.recover_bison(replicates, **settings)
    first = made[made["seed"] == seed].drop(columns=["seed", "converged"])
    show("SIMULATED bison on a generated map, with Table 3 as the truth, by NUTS:", first)
    inside = made.groupby("seed")["inside"].sum()
    say(f"Of 16 true values, inside their 95% intervals: {', '.join(map(str, inside))}.")
    n_converged = made.groupby("seed")["converged"].all().sum()
    say(f"At least 14 for {(inside >= 14).sum()} of {len(inside)} seeds. The sampler converged for {n_converged}.")
    _write(made, out / "bison_simulated.csv")


@app.command()
@o.with_groups
def equivalence(
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="caribou.txt. By default, a simulation.")] = None,
    out: o.Out = _OUT,
    seed: o.Seed = 1,
) -> None:
    """The appendix: the exact walk beside uniform, exponential and lattice controls."""
    table = ssf.reproduce_equivalence(file, seed=seed)
    cells = table.assign(cell=[f"{row.estimate:.4f} ({row.sd:.3f})" for row in table.itertuples()])
    wide = cells.pivot_table("cell", ["state", "term", *["true"] * (file is None)], "method", "first", sort=False)
    show(
        f"{'REAL caribou' if file else 'SIMULATED track'}: estimates (standard errors)",
        wide.rename_axis(columns=None).reset_index(),
    )
    for method, worst in table.groupby("method", sort=False)["distance_in_se"].max().iloc[1:].items():
        say(f"{method}: at most {worst:.2f} standard errors from the exact walk.")
    say(f"The exact walk's log-likelihood is {table['loglik'][0]:.2f}.")
    _write(table, out / "equivalence.csv")


@app.command()
@o.with_groups
def calibration(
    replicates: Replicates = 200,
    out: o.Out = _OUT,
    seed: o.Seed = 1,
    scheduler: o.Scheduler = None,
    steps: Annotated[int, typer.Option(metavar="N", min=20, help="Of each track.")] = 100,
) -> None:
    """Simulation-based calibration of NUTS, and of a deliberately wrong likelihood."""
    from bayes_ssf.report.figures import save_grid

    cases = {
        "calibration": (1, "The model's likelihood"),
        "calibration_wrong": (2, "A wrong one, counting each step twice"),
    }
    with _study(out, seed, scheduler) as settings:
        for name, (copies, title) in cases.items():
            ranks = ssf.calibration_ranks(replicates, copies=copies, n_steps=steps, **settings)
            test = ssf.rank_uniformity(ranks)
            show(f"{title}: uniformity is {'not rejected' if test['ok'].all() else 'REJECTED'}", test)
            say(f"{ranks.attrs['n_expanded']} of {len(ranks)} fits sampled an expansion of the likelihood.")
            _write(ranks, out / f"{name}.csv")
            plots = [lambda ax, r=ranks, p=parameter: ssf.plot_ranks(r, p, ax=ax) for parameter in test["parameter"]]
            save_grid(plots, out / f"{name}.png", 2.2, 3)
            say(f"Wrote {out / name}.png.")


@app.command()
@o.with_groups
def coverage(replicates: Replicates = 200, out: o.Out = _OUT, seed: o.Seed = 1, scheduler: o.Scheduler = None) -> None:
    """How often 95% intervals hold the truth, on tracks of 2,000 and of 100 steps."""
    with _study(out, seed, scheduler) as settings:
        for n_steps in (2000, 100):
            table = ssf.interval_coverage(replicates, n_steps=n_steps, **settings)
            show(f"{n_steps:,} steps: posterior {table['posterior'].mean():.1%}, MLE {table['mle'].mean():.1%}", table)
            _write(table, out / f"coverage_{n_steps}.csv")


@app.command()
@o.with_groups
def robustness(
    modelling: Modelling,
    files: Annotated[list[Path] | None, typer.Argument(metavar="FILE", help="Tracks to split into halves.")] = None,
    replicates: Annotated[int | None, o.option(None, "N", "Default 200 tracks a case, or 10 splits a file.")] = None,
    method: Annotated[str, o.option(None, "em|map|nuts", "Default em.")] = "em",
    only: Annotated[list[str] | None, o.option(None, "NAME", "These cases alone; pairs is every two features.")] = None,
    out: o.Out = _OUT,
    seed: o.Seed = 1,
    scheduler: o.Scheduler = None,
) -> None:
    """How often intervals hold the truth when the model is wrong. Given tracks: whether their halves agree."""
    if not files:
        refuse("without a FILE", modelling)
        with _study(out, seed, scheduler) as settings:
            n_replicates = 200 if replicates is None else replicates
            table = ssf.reproduce_robustness(n_replicates, cases=only or None, method=method, **settings)
        show("The share of 95% intervals that hold the truth:", table.round(3))
        _write(table, out / "robustness.csv")
        return

    import pandas as pd

    from bayes_ssf.cli.cluster import executor_for
    from bayes_ssf.preparing.modelling import prepare
    from bayes_ssf.store.atomic import require_writable

    refuse("with a FILE", only=only)
    require_writable(out)
    n_splits = 10 if replicates is None else replicates
    halves = {}
    with executor_for(scheduler) as executor:
        for file in files:
            model = prepare([file], modelling, seed)
            try:
                halves[str(file)] = ssf.split_halves(model, n_splits, method=method, seed=seed, executor=executor)
            except ssf.SSFError as error:
                warn([f"{file} is left out. {error}"])
    if not halves:
        raise ssf.InputError("No file could be split into halves.")
    table = pd.concat(halves, names=["file", None]).reset_index("file")
    sizes = pd.concat([table, table.assign(file="all")]).set_index("file")[["z", "robust_z"]].abs().dropna()
    by_file = sizes.groupby("file", sort=False)
    beyond = (sizes > 1.96).groupby("file", sort=False).mean().set_axis(["plain", "robust"], axis=1)
    found = beyond.assign(median_robust_z=by_file["robust_z"].median(), n_estimates=by_file.size())
    show(
        "The share of estimates whose halves disagree at 95% (ideally 0.05, with a median |z| of 0.67):",
        found.round(3),
        index=True,
    )
    _write(table, out / "halves.csv")


@app.command()
@o.with_groups
def behaviour(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The booby's booby.csv, or the red deer's gps.csv.")],
    sensors: Annotated[Path | None, o.option(None, "FILE", "The red deer's activity.")] = None,
    out: o.Out = _OUT,
    seed: o.Seed = 1,
) -> None:
    """Decoded states against recorded dives or activity."""
    from bayes_ssf.store.atomic import require_writable

    require_writable(out)
    table = ssf.reproduce_behaviour(file, sensors, seed=seed)
    show("The area under the ROC curve, and the share of steps whose state is over 90% sure:", table.round(3))
    _write(table, out / "behaviour.csv")
