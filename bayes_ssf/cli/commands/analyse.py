"""``bayes-ssf analyse``: from a collar file and maps to a fit and its report, with no formula."""

import warnings
from typing import Annotated

from bayes_ssf.cli import options as o
from bayes_ssf.cli.commands.fitting import finish, require_room_for_results
from bayes_ssf.cli.printing import say, show, show_estimates
from bayes_ssf.errors import SSFWarning
from bayes_ssf.progress import stage
from bayes_ssf.settings import HABITAT, MODEL
from bayes_ssf.settings.fitting import OPTIONS, Sampler, Settings, Stepping
from bayes_ssf.settings.habitat import Layers, Placing
from bayes_ssf.settings.options import named, refuse, with_values
from bayes_ssf.settings.reading import Reading

_TARGET = OPTIONS["target"].option


def analyse(
    files: o.Files,
    out: o.Out,
    reading: Reading,
    stepping: Stepping,
    layers: Layers,
    placing: Placing,
    sampler: Sampler,
    target: Annotated[list[str] | None, o.option(HABITAT, _TARGET.form, _TARGET.help)] = None,
    habitat: Annotated[str | None, o.option(MODEL, "TERMS", "By default a term for each raster and target.")] = None,
    states: Annotated[int | None, o.option(MODEL, "K", "By default the most that are distinct, up to 4.")] = None,
    method: Annotated[str, o.option(MODEL, "nuts|em|map", "The posterior (default), the MLE or the mode.")] = "nuts",
    seed: o.Seed = 1,
    no_report: o.NoReport = False,
) -> None:
    """Choose a model for a track, fit it, and write the estimates, the states, every decision and a report."""
    from bayes_ssf.choosing.analyse import Request, choose_and_fit
    from bayes_ssf.preparing.habitat import parse_rasters, parse_targets
    from bayes_ssf.preparing.inputs import read_data
    from bayes_ssf.preparing.modelling import with_settings_noted

    typed = {name: value for name, value in o.typed_options.get().items() if name in OPTIONS and name != "states"}
    typed |= {"files": tuple(files), "target": named(target, "target", _TARGET.form)}
    settings = with_values(Settings(), typed)
    if method != "nuts":
        refuse(f"with --method {method}", sampler)
    require_room_for_results(files, out)
    rasters = parse_rasters(layers)
    targets = parse_targets(settings.modelling.target, rasters)
    with stage("Reading the data", True), warnings.catch_warnings(action="ignore", category=SSFWarning):
        data = read_data(files, reading, stepping.step_unit)
    fit, settings = choose_and_fit(Request(data, rasters, targets, habitat, states, True), settings)
    with_settings_noted(fit.model, files, settings.modelling, seed)
    say(*fit.model.record.notes, "", "Decisions:")
    for row in fit.analysis["decisions"].to_dict("records"):
        say(f"  {row['outcome'].capitalize()}: {row['change']}. {row['reason']}")
    show("The numbers of states that were tried:", fit.analysis["states_tried"])
    print(repr(fit.model).partition("\nPriors:")[0], flush=True)
    show_estimates(fit)
    finish(fit, out, not no_report, settings)
