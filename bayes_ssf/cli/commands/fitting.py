"""The commands that make a fit: ``fit`` and ``demo``. Heavy imports wait until one runs."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_ssf.caution import gravest_first
from bayes_ssf.cli import options as o
from bayes_ssf.cli.cluster import executor_for
from bayes_ssf.cli.printing import say, show, show_convergence, show_estimates, warn
from bayes_ssf.cli.settings.fitting import Fitting, Modelling, Sampler
from bayes_ssf.errors import InputError, SSFError
from bayes_ssf.progress import stage
from bayes_ssf.spelling import without

if TYPE_CHECKING:
    from bayes_ssf.inference.fits.fit import Fit
    from bayes_ssf.model.model import Model


def fit(
    files: o.Files,
    out: o.Out,
    modelling: Modelling,
    fitting: Fitting,
    seed: o.Seed = 1,
    scheduler: o.Scheduler = None,
    no_report: o.NoReport = False,
) -> None:
    """Fit a track or a ready choice table, and write the estimates, the states and a report."""
    from bayes_ssf.cli.modelling import prepare
    from bayes_ssf.inference.estimates import checked
    from bayes_ssf.inference.methods import check_method, fit_by
    from bayes_ssf.inference.search.optima import resolve_seed
    from bayes_ssf.report.results import RESULT_FILES
    from bayes_ssf.store.atomic import require_writable

    method = fitting.method
    check_method(method)
    resolve_seed(seed)
    if method == "em":
        o.refuse("with --method em, which has no priors", prior=modelling.specification.prior)
    if method != "nuts" and not fitting.each_animal:
        o.refuse(f"with --method {method}, unless with --each-animal", scheduler=scheduler)
    require_writable(out)
    for file in files:
        if file.resolve() in [(out / name).resolve() for name in RESULT_FILES]:
            raise InputError(f"{file} would be overwritten by the results. Choose another --out.")
    with stage("Reading the data and placing the controls", True):
        model = prepare(files, modelling, seed)
    say(*model.record.notes)
    print(f"\n{model!r}\n" if method != "em" else f"\n{repr(model).partition('\nPriors:')[0]}\n", flush=True)
    sampler = o.changed(fitting.sampler)
    if sampler and method != "nuts":
        warn([f"{', '.join(map(o.flag, sampler))} have no effect with --method {method}."])
        sampler = {}
    sampler["n_starts"] = fitting.n_starts
    if fitting.each_animal:
        _fit_apart(model, method, seed, sampler, scheduler, out, report=not no_report)
        return
    with executor_for(scheduler) as executor:
        fitted = fit_by(method, model, seed, progress=True, **sampler, **({"executor": executor} if executor else {}))
    with stage("Measuring the error due to the controls", True):
        checked(fitted)
    show_estimates(fitted)
    _finish(fitted, out, not no_report, without(o.typed.get() or [], "--out"))


def _fit_apart(
    model: "Model", method: str, seed: int, sampler: dict[str, Any], scheduler: str | None, out: Path, report: bool
) -> None:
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


def _finish(fitted: "Fit", out: Path, report: bool, command: list[str] | None = None) -> None:
    from bayes_ssf.report.commands import Origin
    from bayes_ssf.report.results import write_folder
    from bayes_ssf.store.saving import save

    show_convergence(fitted)
    warn(caution.text for caution in fitted.cautions if not caution.serious)
    try:
        written = write_folder(fitted, out, report, command, progress=True)
    except Exception as error:
        if not isinstance(error, OSError | SSFError):  # the fit may have taken an hour, and is not at fault
            save(fitted, kept := out / "unchecked_fit.nc")
            say(f"The checks or the report failed. The fit itself is kept in {kept}.", file=sys.stderr)
        raise
    say(f"Wrote {', '.join(path.name for path in written)} to {out}.")
    # Last, where they are not scrolled away.
    for caution in gravest_first([*fitted.model.record.cautions, *fitted.cautions]):
        if caution.serious:
            say(f"Warning (serious): {caution.text}", file=sys.stderr)
            if retry := Origin(command, out).retry(caution.retry):
                print(f"  Try: {retry}", file=sys.stderr)


def demo(sampler: Sampler, out: o.Out = Path("demo"), seed: o.Seed = 1) -> None:
    """Simulate a bison on a generated map, fit it, and show the estimates beside the true values."""
    from bayes_ssf.inference.methods import fit_by
    from bayes_ssf.inference.search.optima import resolve_seed
    from bayes_ssf.store.atomic import require_writable
    from bayes_ssf.studies import bison

    require_writable(out)
    say("Simulating a bison with the values of the paper's Table 3.")
    model = bison.simulated_model(bison.N_STEPS, resolve_seed(seed))
    print(f"\n{model!r}\n", flush=True)
    fitted = fit_by("nuts", model, seed, progress=True, **o.changed(sampler))
    table = bison.beside_truth(fitted)
    show("The posterior beside the truth (steps in units of 100 m; classes against conifer):", table)
    say(f"{table['inside'].sum()} of {len(table)} true values lie inside their 95% intervals.")
    _finish(fitted, out, report=True)
