"""The formats of a statement."""

from collections.abc import Iterator
from enum import StrEnum

from certify.claim import Claim
from certify.loop.controller import Controller, Pid, StateFeedback, StateSpace, TubeMpc
from certify.loop.limits import Quantity
from certify.loop.plant import LoggedPlant, SampledPlant
from certify.loop.program import Program
from certify.loop.terms import NextNoise
from certify.problem import Problem
from certify.proof import Explanation, Proof
from certify.rules.convex.description import OuterPolytope, PolarCover
from certify.rules.data.history import EnclosedHistory
from certify.rules.data.noise_gain import EllipsoidGain, SurrogateGain
from certify.rules.invariance.image import Image
from certify.sets import ImplicitTube, lacks_facets


class Format(StrEnum):
    """Each has all the keys of the one before, with the same meaning, and more. A later one compares as greater."""

    FIRST = "tubecert/1"
    SECOND = "tubecert/2"
    THIRD = "tubecert/3"


SECOND_MOST_STATES = 128  # Of a plant, and its outputs, before tubecert/3.
SECOND_MOST_LOOP_STATES = 384  # Likewise of the whole loop.
# The sections of a problem, and the keys within sections, that only tubecert/3 has.
THIRD_KEYS = {
    "actuator",
    "load",
    "scenario",
    "data.disturbances",
    "data.rows",
    "data.terms",
    "reference.outputs",
    *(f"controller.{key}" for key in ("tf", "b", "c", "Br", "Dr")),
    "model.between_samples",
    "model.equations",
    "model.operating_point",
    "model.read_as",
}


def _extends_mpc(problem: Problem, mpc: TubeMpc) -> bool:
    return mpc.steady is not None or not {Quantity.STATE, Quantity.INPUT} <= problem.sets.keys()


def _lacks_a_cause(problem: Problem) -> bool:
    """Whether it asks for a tube and nothing moves the loop, as is allowed for a maximal set."""
    return "tube" in problem.keys and problem.keys.isdisjoint({"noise", "reference", "start"})


def _has_later_timing(problem: Problem) -> bool:
    plant = problem.plant
    return isinstance(plant, SampledPlant) and (plant.lag > 0 or "model.vertices" in problem.keys)


def _has_later_keys(controller: Controller) -> bool:
    if isinstance(controller, Program):
        return bool(controller.input_bound) or _has_later_keys(controller.ideal)
    if isinstance(controller, StateSpace):
        return controller.from_reference is not None
    return isinstance(controller, Pid) and not controller.is_plain


def _is_large(problem: Problem, controller: Controller) -> bool:
    """Whether it is over the limits of the checkers that were written for tubecert/2."""
    outputs, loop = problem.C.nrows(), problem.loop(controller)
    return max(problem.n, outputs) > SECOND_MOST_STATES or loop.size > SECOND_MOST_LOOP_STATES


def _first_images(proof: Proof) -> Iterator[Image | None]:
    """The witness of each image that tubecert/1 has."""
    yield from (proof.noise_gain, proof.invariance, *proof.limits.values())
    if proof.mpc is not None:
        yield from proof.mpc.images.values()
    if proof.identification is None:
        return
    widening, gain = proof.identification.widening, proof.identification.noise_gain
    if widening is not None:
        yield widening.inner
    if isinstance(gain, SurrogateGain):
        yield from (gain.inner, gain.outer)
        gain = gain.gain
    if isinstance(gain, EllipsoidGain):
        yield gain.process


def least_format(problem: Problem, claim: Claim, proof: Proof) -> Format:
    """The format that a statement must name: the earliest that suffices.

    So a checker written from that specification keeps working on all that it can understand.
    """
    if (
        problem.keys & THIRD_KEYS
        or _has_later_timing(problem)
        or _lacks_a_cause(problem)
        or _has_later_keys(claim.controller.feedback)
        or claim.tracking is not None
        or claim.control is not None
        or (problem.request.implementation is not None and not isinstance(claim.tube, ImplicitTube))
        or proof.cut is not None
        or (proof.implicit is not None and proof.implicit.strides is not None)
        or _is_large(problem, claim.controller)
        or any(isinstance(description, PolarCover) for description in proof.sets.values())
    ):
        return Format.THIRD
    history = proof.refutation and proof.refutation.history
    assumes_noise_gain = isinstance(problem.plant, LoggedPlant) and problem.plant.prior.gamma is not None
    needs_second = (
        problem.extended
        or not isinstance(claim.controller.feedback, StateFeedback)
        or isinstance(claim.tube, ImplicitTube)
        or lacks_facets(claim.tube)
        or (isinstance(claim.controller, TubeMpc) and _extends_mpc(problem, claim.controller))
        or claim.run is not None
        or any(isinstance(image, OuterPolytope) for image in _first_images(proof))
        or proof.residual is NextNoise.LAGGED
        or (proof.identification is not None and isinstance(proof.identification.fit, Explanation))
        or (proof.identification is not None and bool(proof.identification.narrowing))
        or isinstance(history, EnclosedHistory)
        or (history is not None and assumes_noise_gain)
    )
    return Format.SECOND if needs_second else Format.FIRST
