"""A whole fit, to and from one netCDF file. See docs/saved-fits.md."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ssf import __version__
from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.covariates.protocol import Covariate
from bayes_ssf.errors import InputError
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.inference.cautions.control_error import measured
from bayes_ssf.inference.fits.estimate import ESTIMATES, Estimate
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.fits.herd_estimate import HerdEstimate
from bayes_ssf.inference.fits.on_request import ON_REQUEST, joint_of, terms_on_request
from bayes_ssf.inference.fits.posterior import Posterior
from bayes_ssf.inference.search.laplace import HerdOptimum
from bayes_ssf.inference.search.optima import Optimum, Search
from bayes_ssf.model.design.movement import Movement
from bayes_ssf.model.design.switching import Switching
from bayes_ssf.model.emissions.held import Held
from bayes_ssf.model.emissions.known import Known
from bayes_ssf.model.emissions.parts import EmissionPart
from bayes_ssf.model.emissions.streams import Stream
from bayes_ssf.model.ingredients import Ingredients
from bayes_ssf.model.model import Model
from bayes_ssf.model.parameters.layout import build_layout
from bayes_ssf.model.parameters.priors import Priors
from bayes_ssf.model.random_walk import model_from
from bayes_ssf.model.structure import Structure, process_of
from bayes_ssf.settings.file import settings_from
from bayes_ssf.settings.options import changed
from bayes_ssf.store import migrations
from bayes_ssf.store.arrays import Arrays, fields, get, keep_choices_on_disk
from bayes_ssf.store.atomic import staged_file
from bayes_ssf.store.stored_choices import (
    pack_cautions,
    pack_choices,
    pack_record,
    unpack_cautions,
    unpack_choices,
    unpack_record,
)
from bayes_ssf.store.stored_covariates import with_own
from bayes_ssf.store.stored_draws import pack_draws, unpack_draws

FORMAT_VERSION = 4

_CHUNK_BYTES = 1_000_000
_OWN_GROUPS = ("bayes_ssf", "summary")
_ENCODER = ("text", "learned", "levels", "picks")
_STRUCTURE = ("widths", "median_step", "separated", "emission", "slopes")
_MOVEMENT = ("shape", "rate", "kappa", "kappa_sin", "pair", "kind", "why_not", "part_of", "interactions")
_FIT = ("method", "seed", "converged")
_SEARCH = ("n_starts", "n_abandoned", "one_state_loglik")
_OPTIMUM = ("value", "loglik", "converged", "in_order", "n_starts", "history")
_HERD_ARRAYS = ("theta", "sd", "animal_values", "covariance", "information")
_OPTIMUM_ARRAYS = ("theta", "covariance", "counts")


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Save a fit, with its model and choice sets, as netCDF. The file is replaced only once it is complete.

    Every later release can ``load`` it, and xarray and ArviZ open it as it is.

    Examples
    --------
    >>> save(post, "fit.nc")
    """
    require_fit(fit)
    with staged_file(path) as temporary:
        write_fit(fit, temporary)


def write_fit(fit: Fit, path: Path) -> None:
    wanted = fit.model.structure.specification
    if own := [each.name for each in (*wanted.own_parts, wanted.process) if each is not None]:
        raise InputError(
            f"A saved fit holds only data, so one with code of your own cannot be saved: {', '.join(own)}."
        )
    arrays = Arrays()
    about = fields(fit, _FIT) | {
        "cautions": pack_cautions(fit.cautions),
        "model": _pack_model(fit.model),
        "choices": pack_choices(fit.model.choices, arrays),
        "search": fields(fit.search, _SEARCH),
        "optima": [
            fields(optimum, _OPTIMUM) | {name: arrays.put(name, getattr(optimum, name)) for name in _OPTIMUM_ARRAYS}
            for optimum in fit.search.optima
        ],
    }
    if fit in measured:
        about["control_error"] = measured[fit].to_dict("list")
    if isinstance(fit, HerdEstimate):
        about["herd"] = {name: arrays.put("herd", getattr(fit.herd, name)) for name in _HERD_ARRAYS}
        about["herd_fit"] = fields(fit.herd, ("loglik", "converged"))
    tree = xr.DataTree()
    if isinstance(fit, Posterior):
        tree = fit.idata.copy(deep=False)
        if tree["log_likelihood"].attrs.get(ON_REQUEST):
            tree["log_likelihood"] = xr.Dataset({"joint": joint_of(tree)}, attrs={ON_REQUEST: 1})
        about |= pack_draws(fit, arrays)
    text = json.dumps(about, default=lambda value: value.tolist())
    tree["bayes_ssf"] = arrays.dataset.assign(description=("byte", np.frombuffer(text.encode(), np.uint8)))
    summary = fit.summary().astype({"state": float, "parameter": object, "term": object})
    tree["summary"] = xr.Dataset({name: ("row", column.to_numpy()) for name, column in summary.items()})
    tree.attrs = {"bayes_ssf_format": FORMAT_VERSION, "bayes_ssf_version": __version__, "method": fit.method}
    write_tree(tree, path)


def _storage_of(name: str, array: xr.DataArray) -> dict[str, Any]:
    """Draws do not compress. A last chunk is written whole, so chunks that divide them evenly waste nothing."""
    if name.startswith(("raster", "description", "value", "masked", "column")) or "y" in array.dims:
        return {"zlib": True, "complevel": 1, "shuffle": True}
    n_chunks = -(-array.nbytes // _CHUNK_BYTES)
    return {"chunksizes": (-(-len(array) // n_chunks), *array.shape[1:])} if array[0].nbytes < 2**30 else {}


def write_tree(tree: xr.DataTree, path: Path) -> None:
    """With checksums, so that damage is an error and not a wrong number."""
    encoding = {
        node.path: {
            name: {"fletcher32": True} | _storage_of(str(name), array)
            for name, array in node.data_vars.items()
            if array.dtype.kind in "fiu" and array.size > 1
        }
        for node in tree.subtree
    }
    tree.to_netcdf(path, engine="h5netcdf", encoding=encoding)


def read_tree(path: Path) -> xr.DataTree:
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    try:
        # Given a path, xarray would keep a damaged file open, and so locked.
        with (
            path.open("rb") as file,
            xr.open_datatree(file, engine="h5netcdf", phony_dims="sort", decode_timedelta=False, cache=False) as tree,
        ):
            if "bayes_ssf" in tree.children:
                keep_choices_on_disk(tree["bayes_ssf"].dataset)
            tree.load()
        return tree.map_over_datasets(lambda dataset: dataset.drop_encoding())
    except (OSError, ValueError, KeyError, RuntimeError, AttributeError) as error:  # the last from h5netcdf 1.6
        with path.open("rb") as file:
            foreign = file.read(4) != b"\x89HDF"
        problem = "is not a file saved by bayes_ssf" if foreign else f"is truncated or damaged ({error})"
        raise InputError(f"{path} {problem}.") from None


def load(path: str | os.PathLike[str], *, covariates: Mapping[str, Covariate] | None = None) -> Estimate | Posterior:
    """Open a fit written by ``save``, or the fit in a folder written by the command.

    Parameters
    ----------
    covariates : dict, optional
        The objects behind covariates of your own. Without them it has their values, but cannot simulate.

    Examples
    --------
    >>> post = load("out/fit.nc")
    """
    path = Path(path) / "fit.nc" if Path(path).is_dir() else Path(path)
    tree = read_tree(path)
    version = tree.attrs.get("bayes_ssf_format")
    if not isinstance(version, int | np.integer) or version < 1:
        raise InputError(f"{path} is a netCDF file, but not a fit saved by bayes_ssf.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, from the newer bayes_ssf {tree.attrs.get('bayes_ssf_version')}. This "
            f"is {__version__}, which reads up to format {FORMAT_VERSION}: upgrade it."
        )
    try:
        return _unpack_fit(tree, covariates or {})
    except (KeyError, TypeError, IndexError, json.JSONDecodeError) as error:
        raise InputError(f"{path} is damaged or incomplete ({type(error).__name__}: {error}).") from error


def _unpack_fit(tree: xr.DataTree, covariates: Mapping[str, Covariate]) -> Estimate | Posterior:
    arrays = tree["bayes_ssf"].to_dataset()
    about = json.loads(get(arrays, "description").tobytes())
    from_format_1 = tree.attrs["bayes_ssf_format"] == 1
    choices = with_own(unpack_choices(about["choices"], arrays), covariates)
    if from_format_1:
        migrations.describe_as_format_2(about, choices)
    if tree.attrs["bayes_ssf_format"] < 4:
        migrations.describe_as_format_4(about)
    fit = _assemble_fit(tree, about, arrays, choices)
    if "control_error" in about:
        measured[fit] = pd.DataFrame(about["control_error"])
    return migrations.correct_format_1(fit) if from_format_1 else fit


def _assemble_fit(
    tree: xr.DataTree, about: dict[str, Any], arrays: xr.Dataset, choices: Choices
) -> Estimate | Posterior:
    optima = [Optimum(**each | {name: get(arrays, each[name]) for name in _OPTIMUM_ARRAYS}) for each in about["optima"]]
    common: dict[str, Any] = {name: about[name] for name in _FIT if name != "method"} | {
        "cautions": unpack_cautions(about)
    }
    common |= {"model": _unpack_model(about, choices), "search": Search(optima, **about["search"])}
    if "draws" not in about:
        if "herd" in about:
            herd = HerdOptimum(**{name: get(arrays, key) for name, key in about["herd"].items()}, **about["herd_fit"])
            return HerdEstimate(**common, herd=herd)
        return ESTIMATES[about["method"]](**common)
    idata = xr.DataTree(children={name: node for name, node in tree.children.items() if name not in _OWN_GROUPS})
    fit = Posterior(**common, idata=idata, draws=unpack_draws(about, arrays, idata))
    if idata["log_likelihood"].attrs.get(ON_REQUEST):
        idata["log_likelihood"] = terms_on_request(fit.objective, fit.draws, idata["sample_stats"].to_dataset())
    return fit


def _pack_model(model: Model) -> dict[str, Any]:
    structure = model.structure
    return {
        "specification": changed(structure.specification),
        "structure": fields(structure, _STRUCTURE),
        "encoder": fields(structure.encoder, _ENCODER),
        "switching_encoder": fields(structure.switching.encoder, _ENCODER),
        "switching": fields(structure.switching, ("mean", "sd", "slopes", "within_steps")),
        "movement": fields(structure.movement, _MOVEMENT),
        "streams": [asdict(stream) for stream in structure.streams],
        "known": structure.known and asdict(structure.known),
        "gamma_parameters": model.layout.movement is not None,
        "priors": fields(model.priors, ("mu", "sigma", "spread", "nu")),
        "own_priors": model.priors.are_own,
        "chosen_priors": model.priors.chosen,
        "centring": model.layout.centring,
        "record": pack_record(model.record),
    }


def _unpack_model(fit: dict[str, Any], choices: Choices) -> Model:
    about = fit["model"]
    encoder = Encoder(**about["encoder"])
    movement = Movement(**about["movement"])
    switching = Switching(Encoder(**about["switching_encoder"]), **about["switching"])
    parts: tuple[EmissionPart, ...] = tuple(Stream(**each) for each in about.get("streams", []))
    parts += (Known(**about["known"]),) if about.get("known") else ()
    wanted = settings_from(about["specification"]).modelling.specification
    wanted, parts = replace(wanted, is_held=wanted.hold_states), (*parts, *[Held()] * wanted.hold_states)
    layout = build_layout(
        encoder,
        switching,
        process_of(wanted, choices.steps.interval),
        movement if about["gamma_parameters"] else None,
        parts,
    )
    if about["centring"] is not None:
        layout = replace(layout, centring=np.array(about["centring"]))
    priors = Priors.of(layout, **about["priors"], chosen=about["chosen_priors"])
    priors = replace(priors, are_own=about.get("own_priors", False))
    structure = Structure(
        encoder,
        switching,
        movement,
        **about["structure"],
        specification=wanted,
        parts=parts,
        interval=choices.steps.interval,
    )
    return model_from(Ingredients(structure, priors, choices, unpack_record(about["record"])))
