"""The commands that make a fit: ``fit`` and ``demo``. Heavy imports wait until one runs."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_ssf.caution import gravest_first
from bayes_ssf.cli import options as o
from bayes_ssf.cli.cluster import executor_for
from bayes_ssf.cli.printing import say, show, show_convergence, show_estimates, warn
from bayes_ssf.errors import InputError, SSFError
from bayes_ssf.progress import stage
from bayes_ssf.settings import MODEL
from bayes_ssf.settings.file import read_settings
from bayes_ssf.settings.fitting import OPTIONS, Fitting, Modelling, Sampler, Settings
from bayes_ssf.settings.options import changed, flag, refuse, with_values
from bayes_ssf.settings.paths import missing
from bayes_ssf.spelling import without

if TYPE_CHECKING:
    from bayes_ssf.inference.fits.fit import Fit
    from bayes_ssf.model.model import Model


def fit(
    out: o.Out,
    modelling: Modelling,
    fitting: Fitting,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE", help="Tracks, or one ready choice table.")
    ] = None,
    settings: Annotated[
        Path | None, o.option(None, "FILE", "Start from a fit's settings.toml. Other options change it.")
    ] = None,
    add: Annotated[list[str] | None, o.option(MODEL, "TERMS", "Add these terms to the formula.")] = None,
    scheduler: o.Scheduler = None,
    no_report: o.NoReport = False,
) -> None:
    """Fit a track or a ready choice table, and write the estimates, the states and a report."""
    _fit(_wanted(settings, add or []), out, scheduler, not no_report)


def _wanted(file: Path | None, added_terms: list[str]) -> Settings:
    """The settings in the file, if there is one, with what was typed."""
    typed = {name: value for name, value in o.typed_options.get().items() if name in OPTIONS and value != []}
    typed |= {"files": tuple(map(Path, typed["files"]))} if "files" in typed else {}
    if not all(terms.strip() for terms in added_terms):
        raise InputError("--add needs a term, such as familiarity.")
    settings, notes = (Settings() if file is None else read_settings(file)).overridden(typed, added_terms)
    if not settings.files and file is None:
        raise typer.BadParameter("Give the file to fit, or --settings.", param_hint="FILE")
    if not settings.files:
        raise InputError(f"{file} names no file to fit. Give one: bayes-ssf fit FILE --settings ...")
    if lost := [path for path in missing(changed(settings)) if path not in missing(typed)]:
        raise InputError(f"{file} names {lost[0]}, which is not there. Mend that path, or give the file as an option.")
    say(*notes)
    return settings


def require_room_for_results(files: Sequence[Path], out: Path) -> None:
    from bayes_ssf.report.results import RESULT_FILES
    from bayes_ssf.store.atomic import require_writable

    require_writable(out)
    for file in files:
        if file.resolve() in [(out / name).resolve() for name in RESULT_FILES]:
            raise InputError(f"{file} would be overwritten by the results. Choose another --out.")


def _fit(settings: Settings, out: Path, scheduler: str | None, report: bool) -> None:
    from bayes_ssf.inference.estimates import checked
    from bayes_ssf.inference.methods import check_method, fit_by
    from bayes_ssf.inference.search.optima import resolve_seed
    from bayes_ssf.preparing.modelling import prepare

    files, modelling, fitting = settings.files, settings.modelling, settings.fitting
    method, seed = fitting.method, fitting.seed
    check_method(method)
    resolve_seed(seed)
    if method == "em":
        refuse("with --method em, which has no priors", prior=modelling.specification.prior)
    if method != "nuts" and not fitting.each_animal:
        refuse(f"with --method {method}, unless with --each-animal", scheduler=scheduler)
    require_room_for_results(files, out)
    with stage("Reading the data and placing the controls", True):
        model = prepare(files, modelling, seed)
    say(*model.record.notes)
    print(f"\n{model!r}\n" if method != "em" else f"\n{repr(model).partition('\nPriors:')[0]}\n", flush=True)
    sampler = changed(fitting.sampler)
    if sampler and method != "nuts":
        warn([f"{', '.join(map(flag, sampler))} have no effect with --method {method}."])
        sampler = {}
    sampler["n_starts"] = fitting.n_starts
    if fitting.each_animal:
        _fit_apart(model, settings, sampler, scheduler, out, report)
        return
    with executor_for(scheduler) as executor:
        fitted = fit_by(method, model, seed, progress=True, **sampler, **({"executor": executor} if executor else {}))
    with stage("Measuring the error due to the controls", True):
        checked(fitted)
    show_estimates(fitted)
    finish(fitted, out, report, settings)


def _fit_apart(
    model: "Model", settings: Settings, sampler: dict[str, Any], scheduler: str | None, out: Path, report: bool
) -> None:
    from bayes_ssf.inference.separate import fit_each_animal
    from bayes_ssf.report.commands import Origin
    from bayes_ssf.report.results import write_folder

    with executor_for(scheduler) as executor:
        fits = fit_each_animal(model, settings.fitting.method, seed=settings.fitting.seed, executor=executor, **sampler)
    taken: set[str] = set()
    for animal, fitted in fits.items():
        name = re.sub(r"[^\w-]", "_", animal)[:100]
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        say(f"Animal {animal}, written to {out / name}:")
        show_estimates(fitted)
        show_convergence(fitted)
        write_folder(fitted, Origin(out / name, settings), report)


def finish(fitted: "Fit", out: Path, report: bool, settings: Settings) -> None:
    from bayes_ssf.report.commands import Origin
    from bayes_ssf.report.results import write_folder
    from bayes_ssf.store.saving import save

    show_convergence(fitted)
    warn(caution.text for caution in fitted.cautions if not caution.serious)
    origin = Origin(out, settings)
    try:
        written = write_folder(fitted, origin, report, without(o.typed.get() or [], "--out"), progress=True)
    except Exception as error:
        if not isinstance(error, OSError | SSFError):  # the fit may have taken an hour, and is not at fault
            save(fitted, kept := out / "unchecked_fit.nc")
            say(f"The checks or the report failed. The fit itself is kept in {kept}.", file=sys.stderr)
        raise
    say(f"Wrote {', '.join(path.name for path in written)} to {out}.")
    for offer in (each for each in fitted.cautions if each.code == "phases_would_gain"):
        print(f"To fit phases: {origin.command(offer.retry, 'phases')}")
    # Last, where they are not scrolled away.
    for caution in gravest_first([*fitted.model.record.cautions, *fitted.cautions]):
        if caution.serious:
            say(f"Warning (serious): {caution.text}", file=sys.stderr)
            if retry := origin.retry(caution):
                print(f"  Try: {retry}", file=sys.stderr)


def demo(sampler: Sampler, out: o.Out = Path("demo"), seed: o.Seed = 1) -> None:
    """Simulate a bison on a generated map, fit it, and show the estimates beside the true values."""
    from bayes_ssf.inference.methods import fit_by
    from bayes_ssf.inference.search.optima import resolve_seed
    from bayes_ssf.store.atomic import require_writable
    from bayes_ssf.studies import bison

    require_writable(out)
    say("Simulating a bison with the values of the paper's Table 3.")
    track, cover = bison.simulate_bison(bison.N_STEPS, seed=resolve_seed(seed))
    model = bison.model_of(track, cover)
    print(f"\n{model!r}\n", flush=True)
    fitted = fit_by("nuts", model, seed, progress=True, **changed(sampler))
    table = bison.beside_truth(fitted)
    show("The posterior beside the truth (steps in units of 100 m; classes against conifer):", table)
    say(f"{table['inside'].sum()} of {len(table)} true values lie inside their 95% intervals.")
    settings = with_values(bison.write_inputs(track, cover, out), changed(sampler) | {"seed": seed})
    finish(fitted, out, True, settings)
