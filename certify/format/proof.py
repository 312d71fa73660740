"""The `proof` of a statement. Only the witnesses that the claim calls for are read, so any other is refused."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from certify.arithmetic.exact import ZERO, Matrix
from certify.claim import Claim, Counterexample, Run
from certify.format.claim import example_sets
from certify.format.dead_end import read_reason_witnesses
from certify.format.document import Node
from certify.format.envelope import read_envelope_proof
from certify.format.guard import with_control_witnesses
from certify.format.identification import read_history, read_identification
from certify.format.linearisation import read_flow, read_linearisation, read_partition
from certify.format.version import Format
from certify.format.witnesses import (
    read_cover,
    read_description,
    read_image,
    read_member,
    read_quadratic,
    read_saturated_image,
)
from certify.limits import MAX_CHAIN_STEPS, MAX_DOUBLINGS, MAX_PARTS, MAX_PRECISION, MAX_SERIES_STEPS
from certify.loop.clip import clip_of
from certify.loop.controller import TubeMpc
from certify.loop.limits import Wire
from certify.loop.plant import KnownPlant, LoggedPlant, SampledPlant, is_integrated
from certify.loop.signals import opened
from certify.loop.terms import ByNoiseGain, NextNoise, Residual, with_open_terms
from certify.problem import Problem
from certify.proof import Proof
from certify.rules.convex.description import Description, PolarCover
from certify.rules.data.consistency import HullEnclosure
from certify.rules.invariance.contraction import Contraction
from certify.rules.invariance.counterexample import Refutation
from certify.rules.invariance.held_reference import cut_to
from certify.rules.invariance.image import Image
from certify.rules.invariance.implicit_tube import ImplicitProof, Strides
from certify.rules.invariance.inner_bound import InnerBound
from certify.rules.invariance.run import RunProof, run_loop, run_points
from certify.rules.invariance.tube_mpc import MpcProof, mpc_inclusions
from certify.rules.witness import Witness
from certify.sets import ConvexSet, Ellipsoid, Hull, ImplicitTube, Polyhedron


def _read_refutation(
    node: Node, problem: Problem, claim: Claim, example: Counterexample, version: Format
) -> Refutation:
    members = {
        name: read_member(node["members"][name], region)
        for name, region in example_sets(problem, claim, example.kind).items()
        if not isinstance(region, Polyhedron | Ellipsoid)
    }
    if not isinstance(problem.plant, LoggedPlant) or not example.kind.involves_plant:
        return Refutation(members)
    if version is Format.FIRST and problem.plant.prior.gamma is not None:
        node.fail("rule counterexample: in tubecert/1 a model cannot be shown to meet the prior on γ")
    return Refutation(members, read_history(node["history"], problem, problem.plant, version))


def _read_residual(node: Node, claim: Claim, version: Format) -> Residual:
    """The widening to (1 + γ) V takes γ from the claim, which the checker proves, and never from the proof."""
    if "residual" not in node:
        return NextNoise.INDEPENDENT
    later_choices = [NextNoise.LAGGED.value] if version >= Format.SECOND else []
    if node["residual"].choice("gain", *later_choices) == NextNoise.LAGGED:
        return NextNoise.LAGGED
    return NextNoise.INDEPENDENT if claim.gamma is None else ByNoiseGain(claim.gamma)


def _read_mpc(node: Node, problem: Problem, claim: Claim, mpc: TubeMpc, tube: ConvexSet) -> MpcProof:
    sets = {name: read_description(node["sets"][name], region) for name, region in mpc.sets.items()}
    inclusions = mpc_inclusions(problem, problem.loop(mpc, claim.signal), mpc, tube)
    images = {name: read_image(node[name], each.target, problem.regressor.p) for name, each in inclusions.items()}
    return MpcProof(sets, images, place=node.path)


def _read_strides(node: Node, size: int) -> Strides:
    counts = [count.index(MAX_CHAIN_STEPS + 1) for count in node["counts"].items(size)]
    return Strides(node["doublings"].index(MAX_DOUBLINGS + 1), counts)


def _read_implicit(node: Node, problem: Problem, size: int) -> ImplicitProof:
    half_widths = node["mismatch"].vector(problem.n) if "mismatch" in node else [ZERO] * problem.n
    return ImplicitProof(
        nominal=node["nominal"].matrix(problem.n, problem.regressor.p),
        mismatch=half_widths,
        steps=node["steps"].index(MAX_CHAIN_STEPS + 1),
        bits=node["bits"].index(MAX_PRECISION + 1),
        strides=_read_strides(node["strides"], size) if "strides" in node else None,
        place=node.path,
    )


def _read_run(node: Node, problem: Problem, claim: Claim, run: Run, version: Format) -> RunProof:
    members = {}
    for name, region, points in run_points(problem, run_loop(problem, claim.controller, run.scenario), run):
        if not isinstance(region, Polyhedron | Ellipsoid):
            members[name] = [read_member(each, region) for each in node["members"][name].items(len(points))]
    history = None
    if run.model is not None and isinstance(problem.plant, LoggedPlant):
        history = read_history(node["history"], problem, problem.plant, version)
    if problem.is_linear:
        return RunProof(node["bits"].index(MAX_PRECISION + 1), members, history, place=node.path)
    parts = node["parts"].index(MAX_PARTS + 1) if is_integrated(problem.plant) else 0
    return RunProof(0, members, history, parts, place=node.path)


def _with_tube(proof: Proof, node: Node, problem: Problem, claim: Claim, tube: ConvexSet, version: Format) -> Proof:
    saturated = problem.actuator is not None and "saturated" in node and node["saturated"].flag()
    loop = problem.loop(claim.controller, saturates=saturated)

    def image(written: Node, target: ConvexSet, p: int, weights: Mapping[Wire, Matrix] | None = None) -> Image:
        # The clip acts in the same places whatever stands in for the plant's terms.
        is_clipped = clip_of(with_open_terms(loop), weights) is not None
        return read_saturated_image(written, problem.m) if is_clipped else read_image(written, target, p)

    step, nonlinearity = partial(image, target=tube, p=problem.regressor.p), problem.plant.nonlinearity
    if not problem.is_linear and "partition" in node:
        proof = replace(proof, partition=read_partition(node["partition"], tube, problem.plant, step))
    elif is_integrated(problem.plant):
        proof = replace(proof, flow=read_flow(node["flow"], problem.plant))
    elif nonlinearity.terms:
        proof = replace(proof, linearisation=read_linearisation(node["linearisation"], nonlinearity))
    if isinstance(tube, ImplicitTube):
        proof = replace(proof, implicit=_read_implicit(node["implicit"], problem, tube.size))
    else:
        if "tube" not in proof.sets:
            proof = replace(proof, sets=proof.sets | {"tube": read_description(node["sets"]["tube"], tube)})
        proof = replace(
            proof,
            invariance=None if proof.partition else step(node["invariance"]),
            start=None if problem.start is None else read_image(node["start"], tube, 0),
        )
    if "cut" in node:
        cut = cut_to(loop.held_reference, tube, Witness(place=node["cut"].path))
        proof = replace(proof, cut=read_description(node["cut"], cut))
    if isinstance(claim.controller, TubeMpc):
        proof = replace(proof, mpc=_read_mpc(node["mpc"], problem, claim, claim.controller, tube))
    if claim.inner is not None:
        steps = node["inner"]["steps"].index(MAX_SERIES_STEPS + 1)
        proof = replace(proof, inner=InnerBound(steps, place=node["inner"].path))
    return replace(
        proof,
        residual=_read_residual(node, claim, version),
        saturated=saturated,
        limits={limit.name: image(node[limit.name], limit.region, 0, limit.weights) for limit in loop.tube_limits},
    )


def _with_envelopes(proof: Proof, node: Node, problem: Problem, claim: Claim) -> Proof:
    is_hull = proof.identification is not None and isinstance(proof.identification.enclosure, HullEnclosure)
    has_corners = is_hull or (isinstance(problem.plant, KnownPlant) and len(problem.plant.models) > 1)
    if isinstance(problem.plant, SampledPlant):
        has_corners = len(problem.plant.continuous) > 1
        if is_integrated(problem.plant):
            proof = replace(proof, flow=read_flow(node["flow"], problem.plant))
    read = partial(read_envelope_proof, loop=opened(problem.loop(claim.controller)).loop, has_corners=has_corners)
    written = node["scenarios"].items(len(problem.scenarios)) if problem.scenarios else []
    pairs = zip(written, problem.scenarios, strict=True)
    return replace(
        proof,
        scenarios=tuple(read(each, at_rest=scenario.at_rest, is_tracking=False) for each, scenario in pairs),
        tracking=None if claim.tracking is None else read(node["tracking"], at_rest=True, is_tracking=True),
    )


def _read_given_set(node: Node, region: ConvexSet) -> Description:
    if isinstance(region, Hull) and "polar" in node:
        return PolarCover(read_cover(node["polar"], region.size), place=node["polar"].path)
    return read_description(node, region)


def read_descriptions(node: Node, problem: Problem) -> Proof:
    """The first part of a proof, which describes the problem's sets."""
    return Proof({name: _read_given_set(node["sets"][name], region) for name, region in problem.sets.items()})


def read_witnesses(node: Node, problem: Problem, claim: Claim, version: Format, proof: Proof) -> Proof:
    """`proof` with the rest, for a problem whose sets are described."""
    p = problem.regressor.p
    if claim.control is not None and claim.dead_end is not None:
        return replace(proof, reasons=read_reason_witnesses(node, problem, claim.control.region, claim.dead_end))
    if claim.run is not None:
        return replace(proof, run=_read_run(node["run"], problem, claim, claim.run, version))
    if claim.counterexample is not None:
        return replace(proof, refutation=_read_refutation(node, problem, claim, claim.counterexample, version))
    if isinstance(problem.plant, LoggedPlant):
        proof = replace(proof, identification=read_identification(node, problem, problem.plant, claim, version))
    elif claim.gamma is not None:
        proof = replace(proof, noise_gain=read_image(node["gain"], problem.V, p))
    if claim.control is not None:
        return with_control_witnesses(proof, node, problem, claim.control)
    if claim.lyapunov is not None:
        parts = [read_quadratic(part, p) for part in node["contraction"].items()]
        proof = replace(proof, contraction=Contraction(parts, place=node["contraction"].path))
    proof = _with_envelopes(proof, node, problem, claim)
    return proof if claim.tube is None else _with_tube(proof, node, problem, claim, claim.tube, version)
