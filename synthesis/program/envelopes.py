"""A program for a controller, and its envelopes in time.

It is scaled for what the exact controller reaches, and an integer program for upsets too. Its rounding is a channel of
the loop and its words are that channel's domain, so the search for envelopes needs to know nothing of it.
"""

from contextlib import suppress

from certify.errors import Invalid, required
from certify.loop.controller import Controller
from certify.loop.implementation import Implementation, NumberType
from certify.loop.program import DoesNotFit
from certify.problem import Problem
from certify.sets import Box
from synthesis.draft import Draft, progress
from synthesis.envelopes.claiming import reached, with_envelopes
from synthesis.errors import Cause, Undecided
from synthesis.loop.closed_loop import Conditions
from synthesis.program.scaling import Ranges, joined, overflow, scaled_program, signal_name
from synthesis.program.upsets import upset_bits, with_upsets

# Rounding widens the ranges, and a program with room for those rounds more. It is scaled this many times at most.
MOST_SCALINGS = 3


def require_no_past_reference(implementation: Implementation, ideal: Controller) -> None:
    if implementation.realisation(ideal).lacks_a_reference:
        raise Invalid(
            "problem.implementation: the code reads only the present outputs, so with lags a reference needs `outputs` "
            "that name some of those, or a given controller that reads no others: a PID, or A, B, C and D"
        )


def starts_at_rest(problem: Problem) -> bool:
    return any(scenario.at_rest for scenario in problem.scenarios)


def _too_short(implementation: Implementation, signal: str) -> Undecided:
    remedies = ["make the counts coarser", "choose a longer type"] if implementation.type.is_integer else []
    return Undecided(f"{implementation.type} is too short: {signal} may overflow it", Cause.WORD_LENGTH, remedies)


def _fitted(draft: Draft, conditions: Conditions, ideal: Controller, start: Box | None, ranges: Ranges) -> Draft:
    problem, implementation = draft.problem, required(draft.problem.request.implementation, "implementation")
    takes_over = start is not None or starts_at_rest(problem)
    program = scaled_program(ideal, implementation, ranges, takes_over)
    for _ in range(MOST_SCALINGS):
        try:
            return with_envelopes(draft, conditions, program, start)
        except DoesNotFit as misfit:
            raise _too_short(implementation, signal_name(problem, misfit.wire, misfit.index)) from None
        except Undecided as failure:
            if failure.cause is not Cause.WORD_LENGTH:
                raise
            ranges = joined(ranges, reached(conditions, program, start))
            if (culprit := overflow(program, ranges)) is None:
                raise
        signal, earlier = signal_name(problem, *culprit), program
        if (program := scaled_program(ideal, implementation, ranges, takes_over)) == earlier:
            break
    raise _too_short(implementation, signal)


def _require_proof_without_code(draft: Draft, conditions: Conditions, ideal: Controller, start: Box | None) -> None:
    """If this fails, the code is not to blame. Its figure is then not the code's, and the finding says so."""
    try:
        with_envelopes(draft, conditions, ideal, start)
    except Undecided as failure:
        if failure.cause is not Cause.REQUIREMENT:
            raise
        finding = f"even with exact signals and arithmetic, {failure.finding}"
        raise Undecided(finding, failure.cause, failure.remedies) from None


def program_envelopes(draft: Draft, conditions: Conditions, ideal: Controller, start: Box | None) -> Draft:
    """As `with_envelopes`, for the program that the problem's [implementation] makes of this controller."""
    implementation = required(draft.problem.request.implementation, "implementation")
    require_no_past_reference(implementation, ideal)
    progress.info("scaling the code")
    ranges = reached(conditions, implementation.realised(ideal), start)
    first, *others = [
        *(with_upsets(ideal, implementation, ranges, bits) for bits in upset_bits(implementation)),
        ranges,
    ]
    try:
        return _fitted(draft, conditions, ideal, start, first)
    except Undecided as failure:
        _require_proof_without_code(draft, conditions, ideal, start)
        for narrower in others:
            with suppress(Undecided):
                return _fitted(draft, conditions, ideal, start, narrower)
        if failure.cause is Cause.WORD_LENGTH:
            raise
        counts = (
            ["make sensor_step or actuator_step finer"]
            if any(implementation.sensor_step + implementation.actuator_step)
            else []
        )
        raise Undecided(
            f"all holds with exact signals and arithmetic, but with {implementation.type} code {failure.finding}",
            Cause.WORD_LENGTH,
            [*counts, *([] if implementation.type is NumberType.FLOAT64 else ["choose a longer type"])],
        ) from None
