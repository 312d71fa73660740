"""Everything that a claim obliges its proof to show. The list comes from the problem and the claim alone."""

from dataclasses import replace
from typing import NamedTuple

from certify.arithmetic.exact import ZERO, Vector, identity, stack
from certify.arithmetic.meter import MANY_CELLS, MANY_ENVELOPES, MANY_PARTS, MANY_STATES, earn_extra, earn_nonlinear
from certify.claim import Claim
from certify.control_invariance import described_set, free_loop, prove_control_invariance
from certify.errors import Invalid, Rejected, required
from certify.expressions.bounds import Ranges
from certify.identification import allow_for_history, identify
from certify.ledger import Ledger
from certify.loop.clip import Clip, clip_of
from certify.loop.closed_loop import Loop, Part
from certify.loop.controller import TubeMpc
from certify.loop.models import KnownModel, ModelSet, given_models
from certify.loop.passage import Passage
from certify.loop.plant import (
    EquationPlant,
    KnownPlant,
    LoggedPlant,
    SampledPlant,
    holds_between_samples,
    is_integrated,
)
from certify.loop.program import Program
from certify.loop.terms import limit_inclusion, noise_gain_term, start_terms, state_lift, step_terms
from certify.problem import Lyapunov, Problem
from certify.proof import Proof
from certify.rules.convex.definite import check_definite
from certify.rules.convex.description import check_description
from certify.rules.envelope.envelope import check_scenario, check_tracking, course_of, tracking_course
from certify.rules.invariance.cells import Partition, cells_of
from certify.rules.invariance.contraction import check_contraction
from certify.rules.invariance.counterexample import check_counterexample
from certify.rules.invariance.dead_end import check_dead_end
from certify.rules.invariance.domain import check_domains
from certify.rules.invariance.flow import Between, Flow, check_flow, sampled_step
from certify.rules.invariance.held_reference import allows, check_holds_a_reference, cut_to
from certify.rules.invariance.image import Evidence, Image, check_image
from certify.rules.invariance.implicit_tube import check_implicit_tube
from certify.rules.invariance.inner_bound import check_inner_bound
from certify.rules.invariance.linearisation import Linearisation, check_arguments, check_linearisation
from certify.rules.invariance.run import check_run
from certify.rules.invariance.saturated_image import check_saturated_image
from certify.rules.invariance.tube_mpc import check_tube_mpc
from certify.sets import ConvexSet, ImplicitTube, Polyhedron
from certify.sets.terms import Inclusion, Term


def describe_problem(problem: Problem, proof: Proof) -> Problem:
    """The problem with each set shown not to be empty, and with what the proof shows about it."""
    return problem.with_sets(
        {name: check_description(region, proof.sets[name]) for name, region in problem.sets.items()}
    )


def describe_claim(problem: Problem, claim: Claim, proof: Proof) -> Claim:
    """Likewise, for a claim that answers the described problem. A tube that the problem gives is described already."""
    if claim.tube is not None and not isinstance(claim.tube, ImplicitTube):
        claim = replace(claim, tube=problem.request.tube or check_description(claim.tube, proof.sets["tube"]))
    if claim.control is not None:
        claim = replace(claim, control=described_set(problem, claim.control, proof))
    if isinstance(claim.controller, TubeMpc):
        descriptions = required(proof.mpc, "mpc").sets
        sets = {name: check_description(region, descriptions[name]) for name, region in claim.controller.sets.items()}
        claim = replace(claim, controller=replace(claim.controller, sets=sets))
    return claim


def _prove_models(problem: Problem, claim: Claim, proof: Proof, ledger: Ledger) -> list[ModelSet]:
    """The cases: sets of models whose hull holds every possible plant. γ is proved on the way."""
    if isinstance(problem.plant, LoggedPlant):
        return [identify(problem, problem.plant, claim, required(proof.identification, "fit"), ledger)]
    if is_integrated(problem.plant):
        return []  # Each step that is proved gets its own.
    cases = given_models(problem.plant)
    if claim.gamma is not None:
        inclusion = Inclusion([noise_gain_term(problem.regressor, problem.V)], problem.V)
        ledger.record_image("gain", check_image(cases, inclusion, required(proof.noise_gain, "gain"), claim.gamma))
    return cases


def _prove_contraction(
    problem: Problem, claim: Claim, lyapunov: Lyapunov, cases: list[ModelSet], proof: Proof, ledger: Ledger
) -> None:
    P, witness = lyapunov.P, required(proof.contraction, "contraction")
    if lyapunov.beta < 0:
        witness.reject("contraction", "β is negative")
    N = P - identity(P.nrows()) * lyapunov.beta
    if claim.decay is not None:
        # One inequality serves both figures: F P Fᵀ ⪯ decay² P ⪯ P − β I.
        if not 0 <= claim.decay < 1:
            witness.reject("contraction", "the decay rate is not in [0, 1)")
        check_definite(N - P * claim.decay**2, witness)
        N = P * claim.decay**2
    lift = state_lift(problem.loop(claim.controller))
    ledger.record("contraction", "contraction", check_contraction(cases, lift, P, N, lyapunov.convention, witness))


def _prove_not_vacuous(loop: Loop, tube: ConvexSet, rest: Vector) -> None:
    """Without a start, nothing else puts a state that the loop can really be in within a listed tube."""
    if loop.held_reference is not None:
        check_holds_a_reference(tube, loop.held_reference, "claim.tube")
    if isinstance(program := loop.controller.feedback, Program) and program.order:
        is_stored = not any(program.storing_errors([rest[k] for k in loop.parts[Part.CONTROLLER]]))
        if not (is_stored and tube.contains(rest) and allows(loop.held_reference, rest)):
            raise Rejected("claim.rest: rule rounding: it is not a state of the tube that the program can be in")


def _prove_image(cases: list[ModelSet], inclusion: Inclusion, clip: Clip | None, witness: Image) -> Evidence:
    if clip is None:
        return check_image(cases, inclusion, witness)
    return Evidence("saturated_image", check_saturated_image(cases, inclusion, clip, witness))


class _LinearStep(NamedTuple):
    """A linear loop, its cases and its terms. In continuous time, a passage covers what happens on the way."""

    loop: Loop
    cases: list[ModelSet]
    terms: list[Term]
    passages: list[Passage]


def _linear_step(
    loop: Loop,
    states: ConvexSet,
    cases: list[ModelSet],
    parameters: Ranges,
    witness: Linearisation | Flow | None,
    proof: Proof,
) -> _LinearStep:
    """It covers each step of this loop from `states`."""
    if is_integrated(loop.plant):
        sampled = check_flow(loop, states, parameters, required(witness if isinstance(witness, Flow) else None, "flow"))
        loop = sampled.of(loop)
        return _LinearStep(loop, given_models(sampled.plant), step_terms(loop, states), [sampled.passage])
    if not loop.plant.regressor.terms:
        return _LinearStep(loop, cases, step_terms(loop, states, proof.residual), [])
    witness = required(witness if isinstance(witness, Linearisation) else None, "linearisation")
    loop, cases = check_linearisation(loop, cases, parameters, witness)
    step = step_terms(loop, states)
    check_arguments(loop, step, witness)
    return _LinearStep(loop, cases, step, [])


def _prove_cells(
    loop: Loop, tube: ConvexSet, cases: list[ModelSet], partition: Partition, proof: Proof, ledger: Ledger
) -> list[Passage]:
    """No step from any cell leaves the tube."""
    if not isinstance(tube, Polyhedron):
        partition.reject("cells", "the tube must be given by its facets")
    margins: Vector = []
    cells, passages = cells_of(tube, loop.plant.nonlinearity.parameters, partition.cuts), []
    earn_extra(len(cells), MANY_CELLS)
    flows = (each.linearisation for each in partition.cells if isinstance(each.linearisation, Flow))
    earn_extra(sum(flow.parts for flow in flows), MANY_PARTS)
    for cell, witness in zip(cells, partition.cells, strict=True):
        states = check_description(cell.states, witness.description)
        step = _linear_step(loop, states, cases, cell.parameters, witness.linearisation, proof)
        found = _prove_image(step.cases, Inclusion(step.terms, tube), clip_of(step.loop), witness.image).margins
        margins = list(map(min, margins or found, found))
        passages += step.passages
    ledger.record("invariance", "cells", *margins)
    return passages


def _prove_invariance(
    loop: Loop, tube: ConvexSet, states: ConvexSet, cases: list[ModelSet], proof: Proof, ledger: Ledger
) -> list[Passage]:
    """The tube holds the start, and no step from `states` leaves it. In continuous time, passages cover those steps."""
    start = start_terms(loop, tube)
    if loop.saturates and not isinstance(tube, Polyhedron):
        raise Rejected("proof.saturated: rule saturated_image: the tube must be given by its facets")
    if proof.partition is not None:
        passages = _prove_cells(loop, tube, cases, proof.partition, proof, ledger)
    else:
        parameters, lines = loop.plant.nonlinearity.parameters, proof.flow or proof.linearisation
        loop, cases, step, passages = _linear_step(loop, states, cases, parameters, lines, proof)
        if isinstance(tube, ImplicitTube):
            earn_extra(loop.size, MANY_STATES)
            check_implicit_tube(cases, tube, step, start, required(proof.implicit, "implicit"))
            ledger.record("invariance", "implicit_tube")
            return passages
        witness = required(proof.invariance, "invariance")
        ledger.record_image("invariance", _prove_image(cases, Inclusion(step, tube), clip_of(loop), witness))
    if start:
        ledger.record_image("start", check_image(cases, Inclusion(start, tube), required(proof.start, "start")))
    return passages


def _prove_tube(
    problem: Problem, claim: Claim, tube: ConvexSet, cases: list[ModelSet], proof: Proof, ledger: Ledger
) -> None:
    loop = problem.loop(claim.controller, claim.signal, proof.saturated)
    tube.support(stack(identity(loop.size), -identity(loop.size)))  # It rejects unless each has a proved bound.
    if not start_terms(loop, tube):
        _prove_not_vacuous(loop, tube, claim.rest or [ZERO] * loop.size)
    # The states of the tube that the loop may be in.
    states = tube if proof.cut is None else check_description(cut_to(loop.held_reference, tube, proof.cut), proof.cut)
    ledger.record("bounded", "description")
    if isinstance(claim.controller, TubeMpc):
        cost, witness = required(problem.request.mpc, "mpc"), required(proof.mpc, "mpc")
        for name, evidence in check_tube_mpc(cases, problem, loop, claim.controller, cost, tube, witness).items():
            ledger.record_image(name, evidence)
    passages, limits = _prove_invariance(loop, tube, states, cases, proof, ledger), loop.tube_limits
    if holds_between_samples(loop.plant):
        ledger.between = Between(passages)
        limits = tuple(map(ledger.between.tightened, limits))
    if passages:
        ledger.record("step", "flow")
    elif loop.plant.regressor.terms:
        ledger.record("terms", "linearisation")
    check_domains(loop, states)
    if isinstance(claim.controller.feedback, Program):
        ledger.record("program", "rounding")
    for limit in limits:
        inclusion, clip = limit_inclusion(loop, states, limit), clip_of(loop, limit.weights)
        ledger.record_image(limit.name, _prove_image(cases, inclusion, clip, proof.limits[limit.name]))
    if claim.inner is not None:
        if not isinstance(problem.plant, KnownPlant) or len(problem.plant.models) != 1:
            raise Invalid("claim.inner: an inner bound needs one known model")
        # Only the problem's own noise is sure to occur, and not whatever the controller allows for.
        terms = step_terms(replace(loop, controller=claim.controller.feedback), tube)
        check_inner_bound(problem.plant.models[0], terms, claim.inner, required(proof.inner, "inner"))
        ledger.record("inner", "inner_bound")


def _at_samples(problem: Problem, witness: Flow, rests: bool) -> tuple[Problem, list[ModelSet]]:
    """A discrete problem whose envelopes answer this linear one in continuous time, and its cases."""
    step, limits = sampled_step(problem.plant, problem.channels, {}, witness), problem.limits
    if rests and isinstance(step.plant, KnownPlant) and not witness.rests:
        witness.reject("flow", "a start at rest needs sampled models that rest where the continuous ones do")
    if holds_between_samples(problem.plant):
        limits = tuple(map(Between([step.passage]).tightened, limits))
    channels = (*problem.channels, step.remainder)
    return replace(problem, plant=step.plant, channels=channels, limits=limits), given_models(step.plant)


def _prove_envelopes(problem: Problem, claim: Claim, cases: list[ModelSet], proof: Proof, ledger: Ledger) -> None:
    count = len(problem.scenarios) + (claim.tracking is not None)
    earn_extra(count, MANY_ENVELOPES)
    if isinstance(problem.plant, EquationPlant):
        cases = [KnownModel(problem.plant.model)]  # In continuous time, the rule integrates it.
    if not problem.is_linear:
        earn_nonlinear(count)
    if count and isinstance(problem.plant, SampledPlant) and is_integrated(problem.plant):
        rests = claim.tracking is not None or any(scenario.at_rest for scenario in problem.scenarios)
        problem, cases = _at_samples(problem, required(proof.flow, "flow"), rests)
        ledger.record("steps", "flow")
    for k, (scenario, envelope) in enumerate(zip(problem.scenarios, claim.scenarios, strict=True)):
        course = course_of(problem, claim.controller, scenario, envelope.rest)
        check_scenario(cases, course, envelope, proof.scenarios[k])
        ledger.record(f"scenario_{k}", "envelope")
    if claim.tracking is not None:
        course = tracking_course(problem, claim.controller, claim.tracking.start, claim.tracking.rest)
        check_tracking(cases, course, claim.tracking, required(proof.tracking, "tracking"))
        ledger.record("tracking", "envelope")
    if count and claim.tube is None and isinstance(claim.controller, Program):
        ledger.record("program", "rounding")


def prove(problem: Problem, claim: Claim, proof: Proof) -> Ledger:
    """Return only if the claim holds for every plant that the problem allows. The sets of both are described."""
    ledger = Ledger()
    cases = _prove_models(problem, claim, proof, ledger)
    if claim.control is not None:
        prove_control_invariance(problem, claim.control, cases, proof, ledger)
    if claim.lyapunov is not None:
        _prove_contraction(problem, claim, claim.lyapunov, cases, proof, ledger)
    if claim.tube is not None:
        _prove_tube(problem, claim, claim.tube, cases, proof, ledger)
    _prove_envelopes(problem, claim, cases, proof, ledger)
    return ledger


def refute(problem: Problem, claim: Claim, proof: Proof) -> Ledger:
    """Return only if the claim's counterexample or run is real, and breaks what the problem gives."""
    ledger = Ledger()
    if claim.dead_end is not None:
        for each in proof.reasons:
            allow_for_history(problem, each.history)
        check_dead_end(problem, free_loop(problem), claim.dead_end, proof.reasons)
        ledger.explained = any(each.history is not None for each in proof.reasons)
        ledger.record("counterexample", "dead_end")
        return ledger
    if claim.run is not None:
        run_proof = required(proof.run, "run")
        allow_for_history(problem, run_proof.history)
        check_run(problem, claim, claim.run, run_proof)
        ledger.explained = run_proof.history is not None
        ledger.record("counterexample", "run")
        return ledger
    example = required(claim.counterexample, "counterexample")
    witness = required(proof.refutation, "counterexample")
    allow_for_history(problem, witness.history)
    check_counterexample(problem, claim, example, witness)
    ledger.explained = isinstance(problem.plant, LoggedPlant) and example.kind.involves_plant
    ledger.record("counterexample", "counterexample")
    return ledger
