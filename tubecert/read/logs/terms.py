"""`data.terms`: known functions of a log's signals, in the log's own names and values."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from certify.expressions.parser import SHOWN_CHARACTERS, parse_expression, quoted, renamed
from certify.format.numbers import parse_number
from certify.limits import MAX_STATES, MAX_TERMS
from certify.loop.lags import LagStructure
from synthesis.estimation.known_terms import KnownTerm, KnownTerms, Reading
from synthesis.numerics.floating import Array, floats
from synthesis.numerics.text import to_float
from tubecert.read.fields import ProblemField
from tubecert.read.logs.thinning import NativeLog
from tubecert.read.sections.equations import expression_text
from tubecert.trusted.notes import noted_operating_point

# A past value, such as level[k-1], needs no backticks here. The first choice passes over what has them.
_PAST_VALUE = re.compile(r"`[^`]*`|([^\W\d]\w*\[k-[0-9]+\])")


def _name_of(signals: list[str], reading: Reading) -> str:
    return f"{signals[reading.signal]}[k-{reading.back}]" if reading.back else signals[reading.signal]


def term_of(text: str, outputs: list[str], inputs: list[str], place: str = "term") -> KnownTerm:
    """It may read each signal, and the past values of an output, such as `level[k-1]`."""
    signals, text = outputs + inputs, _PAST_VALUE.sub(lambda found: quoted(found[1]) if found[1] else found[0], text)
    earlier = (Reading(k, back) for k in range(len(outputs)) for back in range(1, MAX_STATES // len(outputs)))
    known = {name: each for each in earlier if (name := _name_of(signals, each)) in text}
    known |= {name: Reading(k, 0) for k, name in enumerate(signals)}
    tree = parse_expression(text, known, place=place)
    return KnownTerm(text, tree, {name: known[name] for name in sorted(tree.names)})


def as_typed(text: str) -> str:
    """Without the backticks of a past value, which a shell might take for its own."""
    return re.sub(r"`([^`]*)`", lambda found: found[1] if _PAST_VALUE.fullmatch(found[1]) else found[0], text)


def read_terms(field: ProblemField, outputs: list[str], inputs: list[str]) -> KnownTerms:
    terms: list[KnownTerm] = []
    for entry in field.items():
        term = term_of(entry.holding(expression_text(entry)).text().strip(), outputs, inputs, entry.path)
        if not term.reads:
            entry.fail("reads no signal. For an unknown constant, set `offset = true`")
        if any(term.tree == earlier.tree for earlier in terms):
            entry.fail("is named twice")
        if len(terms) == MAX_TERMS:
            field.fail(f"is over the limit of {MAX_TERMS} terms")
        terms.append(term)
    return KnownTerms(tuple(terms))


def with_lags(field: ProblemField, known: KnownTerms, signals: list[str], lags: LagStructure) -> list[str]:
    """The terms of a certificate: one for each regressor, in the names of its states and inputs."""
    texts: list[str] = []
    for entry, term in zip(field.items(), known.terms, strict=True):
        if not (copies := list(term.copies(lags))):
            needed = 1 + max(back for _, back in term.reads.values())
            entry.fail(f"reads a past value that the state does not hold. It needs `lags` of {needed} or more")
        for copy in copies:
            text = renamed(term.text, {name: quoted(_name_of(signals, each)) for name, each in copy.items()})
            if text in texts:
                entry.fail(f"gives {text[:SHOWN_CHARACTERS]!r} again: a term has the lags of its signals by itself")
            texts.append(text)
    if len(texts) > MAX_TERMS:
        field.fail(f"with the lags these are {len(texts)} regressors, over the limit of {MAX_TERMS}: set `lags.terms`")
    return texts


def note_reading(field: ProblemField, known: KnownTerms, section: dict[str, Any], log: NativeLog) -> None:
    """Say what the lags, the operating point and the thinning have made of the terms."""
    if section["terms"] != [term.text for term in known.terms]:
        field.detail(f"with the lags and the delay, they are {', '.join(map(repr, section['terms']))}")
    if "operating_point" in section:
        field.detail("they read the log's own values, and each is taken less its value at the operating point")
    reads_input = any(signal >= log.lags.outputs for term in known.terms for signal, _ in term.reads.values())
    if reads_input and (log.is_averaged or log.moves):
        field.warn("where an input moved within a step, a term reads its mean. The noise bound must cover that error")


def sampled_terms(section: dict[str, Any]) -> tuple[Array, Array]:
    """For a section in normal form: (x, u) in the log's own values, and the terms, with a row for each transition."""
    states, inputs = section["states"], section["inputs"]
    n, m = len(states), len(inputs)
    samples = [row[: n + m] for run in section["samples"] for row in run[:-1]]
    signals = np.array([[to_float(parse_number(text)) for text in row] for row in samples]).reshape(-1, 1, n + m)
    point = noted_operating_point(section, n, m)
    origin = 0.0 if point is None else floats(point.states + point.inputs)
    terms = KnownTerms(tuple(term_of(text, states, inputs) for text in section["terms"]), point is not None, origin)
    return signals[:, 0] + origin, terms.values(LagStructure(n, m), signals)


def no_value(text: str, where: str, values: dict[str, float]) -> str:
    """The refusal of a term that is undefined on a row."""
    shown = " and ".join(f"{name} is {value:.6g}" for name, value in values.items())
    return (
        f"{text[:SHOWN_CHARACTERS]!r} has no value {where}, where {shown}. If that reading is false, empty its cell or "
        "list it in `missing`. Otherwise write a term that has a value there, as sqrt(max(x, 0)) has for any x"
    )


def require_values(field: ProblemField, section: dict[str, Any], rows: Sequence[str]) -> None:
    """The checker would refuse such a log too, but it does not know the `rows` from which the transitions start."""
    if any(len(row) < len(section["states"] + section["inputs"]) for run in section["samples"] for row in run[:-1]):
        return  # The checker names a sample of the wrong length.
    names, (signals, values) = section["states"] + section["inputs"], sampled_terms(section)
    for transition, column in np.argwhere(~np.isfinite(values))[:1]:
        text = section["terms"][column]
        read = {name: signals[transition, names.index(name)] for name in term_of(text, names, []).reads}
        field.fail(no_value(text, f"in the step from {rows[transition]}", read))
