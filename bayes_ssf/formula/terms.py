"""Formula text to terms.

formulaic does the algebra (``*``, ``:``, ``/``, ``^``, ``-``), but only ever sees placeholders: it would run
the text as Python, read ``^`` as XOR and reformat the names. ``expressions`` evaluates what they stand for.
"""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

from formulaic import Formula as Algebra
from formulaic.errors import FormulaicError

from bayes_ssf.errors import InputError
from bayes_ssf.formula.syntax import NAME, parse_expression, variables_of


@dataclass(frozen=True)
class Term:
    """A product of ``factors``, each as typed. ``states`` confines it to those states, counted from 1.

    A term in ``phase()`` is ``by_phase``. If it stands nowhere else, it is not ``by_state``.
    """

    factors: tuple[str, ...]
    shared: bool = False
    states: tuple[int, ...] | None = None
    by_phase: bool = False
    by_state: bool = True

    @property
    def name(self) -> str:
        return ":".join(self.factors)

    @property
    def key(self) -> frozenset[str]:
        return frozenset(map(squeeze, self.factors))

    @property
    def variables(self) -> set[str]:
        return {name for factor in self.factors for name in variables_of(parse_expression(factor))}


@dataclass(frozen=True)
class Formula:
    """``random`` are the terms that vary by animal; a term with no factors there is the intercept.

    ``cluster`` is the column named by ``cluster(...)``, and ``offsets`` are the expressions in ``offset(...)``.
    ``intercept`` is false after ``0 +`` or ``- 1``, and ``intercept_by_phase`` is true after ``phase(1)``.
    """

    terms: tuple[Term, ...]
    random: tuple[Term, ...]
    cluster: str | None = None
    offsets: tuple[str, ...] = ()
    intercept: bool = True
    intercept_by_phase: bool = False

    @property
    def has_phases(self) -> bool:
        return self.intercept_by_phase or any(term.by_phase for term in self.terms)

    @property
    def variables(self) -> set[str]:
        return {name for term in (*self.terms, Term(self.offsets)) for name in term.variables}


def squeeze(text: str) -> str:
    return re.sub(r"[\s`]+", "", text)


def _outside_brackets(text: str) -> list[int]:
    """The positions in ``text`` that no bracket or quote encloses; outermost brackets are among them."""
    depth, quote, positions = 0, "", []
    for i, char in enumerate(text):
        if quote or char in "`'\"":
            quote = "" if char == quote else quote or char
            continue
        depth -= char == ")"
        if depth == 0:
            positions.append(i)
        elif depth < 0:
            break
        depth += char == "("
    if depth or quote:
        raise InputError(f"In the formula {text!r}, the brackets or quotes do not match.")
    return positions


def _split(text: str, separators: str) -> list[str]:
    """Cut before each separator that stands outside brackets."""
    cuts = [0, *(i for i in _outside_brackets(text) if text[i] in separators), len(text)]
    return [text[a:b] for a, b in pairwise(cuts)]


def _call_end(text: str, opening: int) -> int:
    """The position just after the bracket that closes the one at ``opening``."""
    for end in range(opening + 2, len(text) + 1):
        if text[end - 1] == ")":
            try:
                _outside_brackets(text[opening:end])
            except InputError:
                continue
            return end
    raise InputError(f"In the formula {text!r}, the brackets or quotes do not match.")


def _expand(text: str) -> list[Term]:
    return [term for term in _with_intercept(text) if term.factors]


def _with_intercept(text: str) -> list[Term]:
    """The intercept is the term with no factors."""
    typed: dict[str, str] = {}
    algebra, at = "", 0
    while at < len(text):
        if nested := re.compile(r"%in%(?!\s*\()").match(text, at):
            algebra = algebra + ":"
            at = nested.end()
            continue
        if not (name := re.compile(NAME).match(text, at)):
            if not re.match(r"[-+*:/^()\d\s]", text[at]):
                raise InputError(
                    f"{text[at]!r} cannot stand there in the formula {text.strip()!r}. Terms are joined by "
                    "+, -, * and :, and arithmetic goes inside I(...)."
                )
            algebra = algebra + text[at]
            at = at + 1
            continue
        call = re.compile(r"\s*\(").match(text, name.end())
        end = _call_end(text, call.end() - 1) if call else name.end()
        factor = text[at:end]
        if call and name[0] == "offset":
            raise InputError(f"{factor} has no coefficient, so it can only be added to the formula, on its own.")
        if call and name[0] == "phase":
            raise InputError(
                f"{factor} must stand on its own. Put the whole term inside it, as in phase(forest:night)."
            )
        parse_expression(factor)
        typed.setdefault(squeeze(factor), factor)
        algebra = f"{algebra} v{list(typed).index(squeeze(factor))} "
        at = end
    factors = {f"v{i}": factor for i, factor in enumerate(typed.values())}
    try:
        products = [[factor.expr for factor in term.factors] for term in Algebra(algebra, _ordering="none")]
        return [Term(() if names == ["1"] else tuple(factors[name] for name in names)) for names in products]
    except (FormulaicError, KeyError, ValueError, SyntaxError, AttributeError, TypeError):
        raise InputError(
            f"The formula {text.strip()!r} cannot be read. Terms are joined by +, -, * and :, and arithmetic "
            "goes inside I(...)."
        ) from None


def parse_formula(text: str) -> Formula:
    """Read a formula. As in R, a response before ``~`` and a ``strata()`` term are allowed, and ignored."""
    if not isinstance(text, str) or len(text) > 10_000:
        raise InputError("A formula is a line of text, such as 'log(step) + I(-step) + cos(turn)'.")
    text = _split(text, "~")[-1].removeprefix("~").strip()
    if text.endswith(("+", "-")):
        raise InputError(f"The formula {text!r} ends with {text[-1]!r}: a term is missing.")
    plain, special, random, phased, offsets, cluster = "", [], [], [], [], None
    for part in _split(text, "+-"):
        body = part.lstrip("+").strip()
        wrapper = re.match(r"(shared|state\d+|phase|strata|cluster|offset|)\s*\(", body)
        if not wrapper or _call_end(body, wrapper.end() - 1) != len(body):
            plain += part
            continue
        kind = wrapper[1]
        inner = body[wrapper.end() : -1]
        if kind == "shared":
            special += [replace(term, shared=True) for term in _expand(inner)]
        elif kind == "phase":
            phased += _expand(inner) + [Term(())] * any(each.strip("+ ") == "1" for each in _split(inner, "+"))
            if not inner.strip():
                raise InputError("phase() needs a term, such as phase(familiarity).")
        elif kind == "offset":
            offsets.append(inner.strip())
        elif kind == "cluster":
            if cluster is not None or not re.fullmatch(NAME, inner.strip()):
                raise InputError(f"In {body}, name one column. A formula takes one cluster().")
            cluster = inner.strip().strip("`")
        elif kind.startswith("state"):
            special += [replace(term, states=(int(kind[5:]),)) for term in _expand(inner)]
        elif not kind and len(sides := _split(inner, "|")) > 1:
            if sides[0].strip() == "1" and re.search(r"(?i)strat|step|set|choice|^\W*str", sides[-1]):
                raise InputError(
                    f"Leave out {body}: strata are built in. glmmTMB needs it to imitate a conditional logit, which "
                    "this model is. For slopes that vary, write (x | animal)."
                )
            if sides[-1].strip("| ") != "animal":
                raise InputError(f"In {body}, write | animal: effects can vary by animal only.")
            random += _expand(sides[0]) or [Term(())]
        elif not kind:
            plain += part
    terms = {term.key: term for term in _with_intercept(plain if plain.strip() else "1")}
    intercept = terms.pop(frozenset(), None) is not None
    for term in special:
        if (earlier := terms.get(term.key)) is not None:
            if not (term.states and earlier.states):
                raise InputError(f"{term.name} stands in the formula twice, with different states.")
            term = replace(earlier, states=tuple(sorted({*term.states, *earlier.states})))
        terms[term.key] = term
    for term in random:
        if term.factors:
            terms.setdefault(term.key, term)
    for term in phased:
        if term.factors:
            terms[term.key] = replace(terms.get(term.key, replace(term, by_state=False)), by_phase=True)
    offsets = list(dict.fromkeys(offsets))
    return Formula(tuple(terms.values()), tuple(random), cluster, tuple(offsets), intercept, Term(()) in phased)
