"""The commands that make a fit: ``fit`` and ``demo``. Heavy imports wait until one runs."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_ssf.cli import options as o
from bayes_ssf.cli.printing import say, show, show_convergence, show_estimates, warn
from bayes_ssf.errors import InputError

if TYPE_CHECKING:
    from bayes_ssf.inference.fits import Fit
    from bayes_ssf.model.model import Model

_SAMPLER = "draws tune chains target_accept"


def fit(
    files: o.Files,
    out: o.Out,
    formula: o.Formula = None,
    states: o.States = 2,
    method: o.Method = "nuts",
    transition_formula: o.TransitionFormula = "1",
    clock_zone: o.ClockZone = None,
    prior: o.Priors = None,
    exact_walk: o.Exact = False,
    each_animal: o.EachAnimal = False,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = None,
    target_accept: o.TargetAccept = None,
    start: o.Start = None,
    before: o.Before = None,
    interval: o.Interval = None,
    tolerance: o.Tolerance = None,
    step_unit: o.StepUnit = None,
    max_speed: o.MaxSpeed = None,
    keep_distant: o.KeepDistant = False,
    raster: o.Rasters = None,
    along: o.Along = None,
    categorical: o.Categorical = None,
    classes: o.Classes = None,
    band: o.Band = None,
    target: o.Targets = None,
    controls: o.Controls = None,
    n_controls: o.NControls = None,
    control_length: o.ControlLength = None,
    crs: o.Crs = None,
    x: o.X = None,
    y: o.Y = None,
    time: o.Time = None,
    animal: o.Animal = None,
    timezone: o.Timezone = None,
    date_order: o.DateOrder = None,
    repeated_hour: o.RepeatedHour = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.SheetName = None,
    stratum: o.Stratum = None,
    case: o.Case = None,
    length: o.Length = None,
    length_unit: o.LengthUnit = None,
    turn: o.Turn = None,
    heading: o.Heading = None,
    offset: o.Offset = None,
    tentative_gamma: o.TentativeGamma = None,
    tentative_kappa: o.TentativeKappa = None,
    seed: o.Seed = 1,
    scheduler: o.Scheduler = None,
    no_report: o.NoReport = False,
    n_starts: o.NStarts = None,
    blocks: o.Blocks = None,
) -> None:
    """Fit a track or a ready choice table, and write the estimates, the states and a report."""
    options = dict(locals())
    from bayes_ssf.cli.inputs import prepare
    from bayes_ssf.inference.estimates import checked
    from bayes_ssf.inference.methods import check_method, fit_by
    from bayes_ssf.inference.search import resolve_seed
    from bayes_ssf.io.atomic import require_writable
    from bayes_ssf.report.results import RESULT_FILES

    check_method(method)
    resolve_seed(seed)
    if method == "em":
        o.refuse(options, "prior", "with --method em, which has no priors")
    if not each_animal:
        o.refuse(options, "scheduler", "without --each-animal")
    require_writable(out)
    for file in files:
        if file.resolve() in [(out / name).resolve() for name in RESULT_FILES]:
            raise InputError(f"{file} would be overwritten by the results. Choose another --out.")
    model = prepare(files, options)
    say(*model.record.notes)
    print(f"\n{model!r}\n" if method != "em" else f"\n{repr(model).partition('\nPriors:')[0]}\n", flush=True)
    sampler = o.given(options, _SAMPLER)
    if sampler and method != "nuts":
        warn([f"{', '.join(map(o.flag, sampler))} have no effect with --method {method}."])
        sampler = {}
    sampler |= o.given(options, "n_starts")
    if each_animal:
        _fit_apart(model, method, seed, sampler, scheduler, out, report=not no_report)
        return
    fitted = checked(fit_by(method, model, seed, progress=True, **sampler))
    show_estimates(fitted)
    _finish(fitted, out, report=not no_report)


def _fit_apart(
    model: "Model", method: str, seed: int, sampler: dict[str, Any], scheduler: str | None, out: Path, report: bool
) -> None:
    from bayes_ssf.inference.parallel import executor_for
    from bayes_ssf.inference.separate import fit_each_animal
    from bayes_ssf.report.results import write_results

    with executor_for(scheduler) as executor:
        fits = fit_each_animal(model, method, seed=seed, executor=executor, **sampler)
    taken: set[str] = set()
    for animal, fitted in fits.items():
        name = re.sub(r"[^\w-]", "_", animal)[:100]
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        say(f"Animal {animal}, written to {out / name}:")
        show_estimates(fitted)
        show_convergence(fitted)
        write_results(fitted, out / name, report=report)


def _finish(fitted: "Fit", out: Path, report: bool) -> None:
    from bayes_ssf.report.results import write_results

    show_convergence(fitted)
    warn(fitted.warnings)
    written = write_results(fitted, out, report=report)
    say(f"Wrote {', '.join(path.name for path in written)} to {out}.")


def demo(
    out: o.Out = Path("demo"),
    seed: o.Seed = 1,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = None,
) -> None:
    """Simulate a bison on a generated map, fit it, and show the estimates beside the true values."""
    sampler = o.given(locals(), _SAMPLER)
    from bayes_ssf.inference.methods import fit_by
    from bayes_ssf.inference.search import resolve_seed
    from bayes_ssf.io.atomic import require_writable
    from bayes_ssf.studies import bison

    require_writable(out)
    say("Simulating a bison with the values of the paper's Table 3. A first run also compiles, for about a minute.")
    model = bison.simulated_model(bison.N_STEPS, resolve_seed(seed))
    print(f"\n{model!r}\n", flush=True)
    fitted = fit_by("nuts", model, seed, progress=True, **sampler)
    table = bison.beside_truth(fitted)
    show("The posterior beside the truth (steps in units of 100 m; classes against conifer):", table)
    say(f"{table['inside'].sum()} of {len(table)} true values lie inside their 95% intervals.")
    _finish(fitted, out, report=True)
