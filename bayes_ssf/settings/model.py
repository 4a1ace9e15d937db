"""What a model is asked to be, apart from its data."""

from dataclasses import dataclass
from typing import Annotated, Any

from bayes_ssf.settings import MODEL, TRACK
from bayes_ssf.settings.options import NONE, ByName, Option

DEFAULT_FORMULA = "log(step) + I(-step) + cos(turn)"


@dataclass(frozen=True)
class Specification:
    """The command, ``Model``, refits, saved fits and settings.toml all pass this. ``Model`` documents the options.

    The last two fields are for code that extends the package. Refits keep them, and saving refuses them.
    """

    formula: Annotated[str | None, Option(MODEL, "F", f"Default '{DEFAULT_FORMULA}'.")] = None
    states: Annotated[int, Option(MODEL, "K", "The number of states. Default 2.")] = 2
    transition_formula: Annotated[str, Option(MODEL, "F", "What switching depends on.")] = "1"
    clock_zone: Annotated[str | None, Option(MODEL, "ZONE", "The zone of hour and day_of_year.")] = None
    blocks: Annotated[str | None, Option(MODEL, "COLUMN|14d|N", "What robust intervals take to be independent.")] = None
    gaps: Annotated[str | None, Option(TRACK, "restart|bridge|use", "After missed fixes. use takes in long steps.")] = (
        None
    )
    by: Annotated[str | None, Option(MODEL, "COLUMN", "Estimate each group, and their differences.")] = None
    stream: Annotated[ByName, Option(MODEL, "NAME[=FAMILY]", "A column with its own distribution in each state.")] = (
        NONE
    )
    known: Annotated[str | None, Option(MODEL, "COLUMN", "The state of some steps, by name or number.")] = None
    state_names: Annotated[tuple[str, ...], Option(MODEL, "rest,travel", "In the states' order.")] = ()
    prior: Annotated[ByName, Option(MODEL, "NAME=PRIOR", "Such as 'forest=Normal(0,1)'.")] = NONE
    exact_walk: Annotated[bool, Option(MODEL, "", "Fit the exact random walk, with no controls.")] = False
    hold_states: Annotated[bool, Option(MODEL, "", "Keep the states that movement alone gives.")] = False
    phases: Annotated[int, Option(MODEL, "N", "Slow phases above the states, such as resident and roaming.")] = 1
    is_held: bool = False  # whether those states have been found, and are kept with the steps
    own_parts: tuple[Any, ...] = ()  # each an EmissionPart
    process: Any = None  # a subclass of StateProcess
