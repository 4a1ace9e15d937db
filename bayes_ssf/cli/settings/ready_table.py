"""Reading a ready choice table."""

from dataclasses import dataclass
from typing import Annotated

from bayes_ssf.cli.options import option
from bayes_ssf.cli.settings import TABLE


@dataclass(frozen=True)
class ReadyTable:
    stratum: Annotated[str | None, option(TABLE, "COLUMN", "Which choice set a row belongs to.")] = None
    case: Annotated[str | None, option(TABLE, "COLUMN", "Marks the observed step.")] = None
    turn: Annotated[str | None, option(TABLE, "COLUMN", "A choice table's turns, in radians.")] = None
    offset: Annotated[str | None, option(TABLE, "COLUMN", "Minus the log density of the controls.")] = None
    tentative_gamma: Annotated[str | None, option(TABLE, "SHAPE,SCALE", "amt's tentative step lengths.")] = None
    tentative_kappa: Annotated[float | None, option(TABLE, "KAPPA", "amt's tentative turns.")] = None
    switch_lag: Annotated[
        int | None,
        option(TABLE, "0|1", "A row drives the switch into its own step (0) or, as in hmmSSF, the next (1)."),
    ] = None
