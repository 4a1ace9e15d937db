"""Cases in which every two features meet. To add a feature, give it a line of ``FEATURES``."""

from itertools import combinations
from typing import Any

from bayes_ssf.studies.known_truths import LOG_NORMAL, Case

FEATURES: dict[str, dict[str, Any]] = {
    "EM": {"method": "em"},
    "NUTS": {"method": "nuts"},
    "gaps restart": {"gaps": "restart", "share_lost": 0.2},
    "gaps bridged": {"gaps": "bridge", "share_lost": 0.2},
    "gaps used": {"gaps": "use", "share_lost": 0.2},
    "by the hour": {"by_hour": True},
    "log-normal": {"log_normal": True, "lengths": LOG_NORMAL},
    "GPS error": {"gps_error": 5.0, "corrected": True},
    "rounded": {"cell": 5.0},
    "herd": {"n_animals": 8, "n_weeks": 3, "varies_by": "animal", "more_terms": " + (forest | animal)"},
    "changing map": {"changing_map": True},
    "three states": {"n_states": 3},
    "memory": {"home": "memory", "remembers": True},
    "seasons": {"by": "season"},
    "roads": {"roads": True},
    "stream": {"stream": True},
    "phases": {"phases": True},
}
# Pairs that get an error or a serious caution, and what that says.
REFUSED = {
    ("GPS error", "stream"): "cannot be corrected in a fit with streams",
    ("gaps restart", "phases"): "Phases cannot be fitted with",
    ("gaps used", "phases"): "Phases cannot be fitted with",
    ("seasons", "phases"): "Phases cannot be fitted with",
    ("GPS error", "phases"): "cannot be corrected in a fit with phases",
    ("gaps restart", "seasons"): "That biases the switching",
    ("gaps restart", "by the hour"): "That biases the switching",
}
_MOST_TOGETHER = 5  # with more, a failure would be hard to trace


def can_meet(first: str, second: str) -> bool:
    """Two values of one setting cannot."""
    return not FEATURES[first].keys() & FEATURES[second].keys()


def _covering() -> list[list[str]]:
    """Greedily: each group starts from a pair that has not met, and takes in whatever brings the most new pairs."""
    sound = [pair for pair in combinations(FEATURES, 2) if can_meet(*pair) and pair not in REFUSED]
    allowed, unmet, groups = set(map(frozenset, sound)), list(map(frozenset, sound)), []
    while unmet:
        group = set(unmet[0])
        while len(group) < _MOST_TOGETHER:
            fitting = [name for name in FEATURES if all({name, other} in allowed for other in group)]
            gains = {name: sum({name, other} in unmet for other in group) for name in fitting}
            if not any(gains.values()):
                break
            group.add(max(gains, key=gains.__getitem__))
        unmet = [pair for pair in unmet if not pair <= group]
        groups.append([name for name in FEATURES if name in group])
    return groups


def _case(names: Any, refusal: str = "") -> Case:
    settings: dict[str, Any] = {"method": "nuts" if "herd" in names else "em"}
    settings |= {key: value for name in names for key, value in FEATURES[name].items()}
    if {"herd", "phases"} <= set(names):
        settings |= {"n_animals": 6, "n_weeks": 5}  # long enough to hold several periods
    return Case(**settings, refusal=refusal)


CASES = {" + ".join(group): _case(group) for group in _covering()}
CASES |= {" + ".join(pair): _case(pair, refusal) for pair, refusal in REFUSED.items()}
