"""Priors as text, the way that the command and settings.toml have them."""

import re
from dataclasses import astuple
from typing import Any

from bayes_ssf.errors import InputError
from bayes_ssf.model.parameters.priors import HalfNormal, LogNormal, Normal, Priors, PriorSettings, StudentT
from bayes_ssf.settings.options import ByName, numbers


def parse_priors(texts: ByName) -> PriorSettings:
    """``Normal(0,1)``, by name. Several priors that are separated by semicolons give one for each state."""
    priors = {}
    for name, whole in texts.items():
        each: list[Any] = []
        for text in whole.split(";"):
            family, _, inside = text.strip().removesuffix(")").partition("(")
            if family == "StudentT":
                inside = re.sub(r"^\s*nu\s*=|(?<=,)\s*mu\s*=(?=[^,]*,[^,]*$)", "", inside)
            match family, numbers(re.sub(r"^\s*(mu|median)\s*=|sigma\s*=(?=[^,]*$)", "", inside)):
                case "Normal", (mu, sigma):
                    each.append(Normal(mu, sigma))
                case "StudentT", (nu, mu, sigma):
                    each.append(StudentT(nu, mu, sigma))
                case "LogNormal", (median, sigma):
                    each.append(LogNormal(median=median, sigma=sigma))
                case "HalfNormal", (sigma,):
                    each.append(HalfNormal(sigma))
                case _:
                    raise InputError(
                        f"The prior of {name}, {whole!r}: write Normal(MU,SIGMA), StudentT(NU,MU,SIGMA), "
                        "LogNormal(MEDIAN,SIGMA) or HalfNormal(SIGMA)."
                    )
        priors[name] = each if len(each) > 1 else each[0]
    return priors


def priors_as_text(priors: Priors) -> dict[str, str]:
    """Those that the user set."""
    found = {}
    chosen: Any = priors.settings()
    for name, each in chosen.items():
        texts = [f"{type(prior).__name__}({', '.join(f'{value:.15g}' for value in astuple(prior))})" for prior in each]
        found[name] = texts[0] if len(set(texts)) == 1 else "; ".join(texts)
    return found
