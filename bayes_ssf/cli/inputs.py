"""From the command's options to data and a model."""

import re
from pathlib import Path
from typing import Any

from bayes_ssf.cli.options import flag, given, named, numbers, parse_priors, refuse
from bayes_ssf.data.choices import Choices, make_choices
from bayes_ssf.data.rasters import Raster
from bayes_ssf.data.steps import Steps, make_steps
from bayes_ssf.data.targets import NearestCell
from bayes_ssf.data.track import Track
from bayes_ssf.errors import InputError
from bayes_ssf.io.choice_tables import read_choices
from bayes_ssf.io.sheets import preview
from bayes_ssf.io.strata import is_choice_table
from bayes_ssf.io.tracks import read_steps, read_track
from bayes_ssf.model.model import DEFAULT_FORMULA, Model, RandomWalk

_TIMES = "crs time timezone date_order repeated_hour"
_TRACK = "x y start before max_speed keep_distant"
_TABLE = "stratum case turn offset tentative_gamma tentative_kappa"
_RASTERS = "raster along categorical classes band"
_CONTROLS = "controls n_controls control_length"


def read_data(files: list[Path], options: dict[str, Any]) -> Track | Steps | Choices:
    """A track, steps from headings and lengths, or a ready choice table: the header and the options tell which."""
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("The same file is given twice.")
    sheets = [preview(file, **given(options, "encoding sheet")) for file in files]
    common = given(options, "animal decimal")
    if given(options, "stratum case") or (not given(options, "x y heading") and any(map(is_choice_table, sheets))):
        if len(sheets) > 1:
            raise InputError("A ready choice table is fitted alone. Join the tables, with a column for the animal.")
        refuse(
            options,
            f"{_TRACK} interval tolerance heading target exact_walk {_RASTERS} {_CONTROLS}",
            "with a ready choice table",
        )
        settings = given(options, f"{_TABLE} {_TIMES} length length_unit step_unit")
        if "tentative_gamma" in settings:
            settings["tentative_gamma"] = numbers(settings["tentative_gamma"]) or ()
        return read_choices(sheets[0], **common, **settings)
    refuse(options, _TABLE, "with a track, only with a ready choice table (see --stratum and --case)")
    if given(options, "heading length length_unit"):
        if len(given(options, "heading length")) < 2:
            raise InputError("Steps with no positions need both --heading and --length.")
        refuse(options, f"{_TRACK} {_TIMES} interval tolerance", "with --heading and --length")
        return read_steps(sheets, **common, **given(options, "heading length length_unit step_unit"))
    return read_track(sheets, **common, **given(options, f"{_TRACK} {_TIMES}"))


def parse_rasters(options: dict[str, Any]) -> dict[str, Raster]:
    files = named(options["raster"], "raster", "NAME=FILE")
    settings = {
        name: named(options[name], name, form, optional=name in ("along", "categorical"))
        for name, form in [("along", "NAME"), ("categorical", "NAME"), ("classes", "NAME=1:A,2:B"), ("band", "NAME=N")]
    }
    for name, setting in settings.items():
        for unknown in sorted(set(setting) - set(files)):
            raise InputError(f"{flag(name)} {unknown}: there is no --raster of that name.")
    rasters = {}
    for name, file in files.items():
        classes, band = settings["classes"].get(name), settings["band"].get(name)
        pairs = [re.fullmatch(r"\s*(-?\d+)\s*:\s*(.+?)\s*", pair) for pair in classes.split(",")] if classes else []
        if not all(pairs) or (band and not band.isdecimal()):
            raise InputError(f"For raster {name}, write --classes {name}=1:forest,2:meadow or --band {name}=1.")
        rasters[name] = Raster(
            file,
            categorical=name in settings["categorical"] or None,
            names={int(pair[1]): pair[2] for pair in pairs if pair},
            reference=settings["categorical"].get(name) or None,
            at="along" if name in settings["along"] else "end",
            band=int(band) if band else None,
        )
    return rasters


def parse_targets(options: dict[str, Any], rasters: dict[str, Raster]) -> dict[str, Any]:
    targets: dict[str, Any] = {}
    for name, text in named(options["target"], "target", "NAME=X,Y or NAME=FILE").items():
        raster, _, value = text.rpartition(":")
        if "," in text and (point := numbers(text)):
            targets[name] = point
        elif raster in rasters or (Path(raster).is_file() and not Path(text).exists()):
            targets[name] = NearestCell(raster, value)
        else:
            targets[name] = text
    return targets


def prepare(files: list[Path], options: dict[str, Any]) -> Model:
    rasters, priors = parse_rasters(options), parse_priors(options["prior"])
    targets, data = parse_targets(options, rasters), read_data(files, options)
    if isinstance(data, Track):
        data = make_steps(data, **given(options, "interval tolerance step_unit"))
    settings = {
        "priors": priors,
        "transition_formula": options["transition_formula"],
        "timezone": options["clock_zone"],
        "blocks": options["blocks"],
    }
    if isinstance(data, Steps):
        if options["exact_walk"]:
            refuse(options, f"formula {_RASTERS} {_CONTROLS}", "with --exact-walk")
            return RandomWalk(data, targets, options["states"], **settings)
        data = make_choices(data, rasters, targets, seed=options["seed"], **given(options, _CONTROLS))
    formula = DEFAULT_FORMULA if options["formula"] is None else options["formula"]
    model = Model(formula, data, options["states"], **settings)
    used = model.structure.variables
    sources = {name: {name, f"{name}_start"} for name in rasters} | {
        name: {f"to_{name}", f"dist_{name}"} for name in targets
    }
    borrowed = {target.raster for target in targets.values() if isinstance(target, NearestCell)}
    for name in (name for name, variables in sources.items() if not variables & used and name not in borrowed):
        term = name if name in rasters else f"cos(to_{name})"
        model.record.warn(f"No formula uses {name!r}. To estimate its effect, pass --formula '{formula} + {term}'.")
    return model
