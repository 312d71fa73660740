"""What a search finds out about a design that it proves. Each kind is a class that holds its data and words it.

Code asks a finding for its class or its data, and never reads its sentence.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from certify.loop.controller import Pid
from certify.loop.limits import Quantity
from certify.problem import Shape
from synthesis.errors import Cause


class Finding(ABC):
    """A warning says that the design is not what the user may take it for."""

    is_warning: ClassVar[bool] = False

    @abstractmethod
    def __str__(self) -> str: ...

    @property
    def sentence(self) -> str:
        """To stand alone."""
        text = str(self)
        return f"{text[0].upper()}{text[1:]}."


@dataclass(frozen=True)
class CutOff(Finding):
    """The set `subject` ends at a bound of the search's own, along `directions` that the limits leave open."""

    subject: str
    directions: list[str]
    is_warning = True

    def __str__(self) -> str:
        return (
            f"the constraints leave {' and '.join(self.directions)} free, so the search cut the {self.subject} off "
            "there. That cut-off is arbitrary and is no limit of yours: states beyond it may keep the constraints too. "
            "To choose it, add a limit to constraints.state"
        )


@dataclass(frozen=True)
class DemandCutOff(Finding):
    """A region ends where the controller demands `depth` times the actuator's range."""

    depth: int
    is_warning = True

    def __str__(self) -> str:
        if self.depth == 1:
            where = "no region was proved in which the actuator saturates, so this one ends where it would begin to"
        else:
            where = f"the search cut the region off where the demand is {self.depth} times the actuator's range"
        return f"{where}. That is no limit of yours: the loop may keep states beyond it too"


@dataclass(frozen=True)
class Saturates(Finding):
    """No tube of the `default` shape was found in which the demand is never clipped."""

    default: Shape

    def __str__(self) -> str:
        other = "" if self.default is Shape.POLYTOPE else f", and not of the default shape ({self.default})"
        return f"no tube was found in which the actuator never saturates, so this is a polytope in which it may{other}"


@dataclass(frozen=True)
class LittleRoom(Finding):
    """The plan of a tube MPC keeps only this `share` of a limit's width."""

    quantity: Quantity
    share: float
    is_warning = True

    def __str__(self) -> str:
        return (
            f"the tube leaves the plan only about {100 * self.share:.2g}% of the width of the "
            f"{self.quantity.replace('_', ' ')} constraint. The plan can hardly move there: reduce the noise or the "
            "model's uncertainty, or change the limits"
        )


@dataclass(frozen=True)
class ReferencesLeftOut(Finding):
    """`ranges` has, for each output that falls short, the least and greatest reference that the set holds."""

    subject: str
    ranges: dict[str, tuple[float, float]]
    is_warning = True

    def __str__(self) -> str:
        held = (f"{name} from about {low:.5g} to {high:.5g}" for name, (low, high) in self.ranges.items())
        return (
            f"the {self.subject} holds only references for {' and for '.join(held)}. Beyond that, the steady state "
            "leaves too little room within the limits"
        )


class PartOfRegion(Finding):
    def __str__(self) -> str:
        return (
            "the region is the largest polytope that the search found. The nonlinear loop may keep states beyond it "
            "too, since its whole region need not be convex"
        )


@dataclass(frozen=True)
class WiderThanRuns(Finding):
    """A tube of a nonlinear loop is wider than some simulated runs by this `factor`, in the geometric mean."""

    factor: float

    def __str__(self) -> str:
        return (
            f"the tube is about {self.factor:.1f} times wider than simulated runs reached. Those need not be the worst "
            "runs, but the bounds on the nonlinear terms may have cost width"
        )


class InscribedLimit(Finding):
    is_warning = True

    def __str__(self) -> str:
        return "the search put a polytope inside each ellipsoidal constraint, and the set is maximal only within that"


@dataclass(frozen=True)
class Unexplained(Finding):
    """No witness shows that a plant and a noise sequence within the bounds make the whole log."""

    reason: str

    def __str__(self) -> str:
        return f"no noise sequence that explains the whole log was confirmed: {self.reason}"


class NoFeedback(Finding):
    def __str__(self) -> str:
        return (
            "no gain that was found does noticeably better than no feedback, so K is zero. For a gain that acts, "
            "ask for a faster design.decay; or with a log, use larger inputs"
        )


class IdleFeedback(Finding):
    def __str__(self) -> str:
        return (
            "only feedback lets noise into this stable plant, so a gain that all but ignores the noisy measurements "
            "has the smallest tube. For a gain that acts, add noise.process or ask for a faster design.decay"
        )


class NoIntegralAction(Finding):
    def __str__(self) -> str:
        return (
            "the inputs cannot hold all the outputs that have a reference, so the controller has no integral action, "
            "and the outputs need not follow r. For tracking, give a model whose C has no more rows than there are "
            "inputs"
        )


@dataclass(frozen=True)
class NoTracking(Finding):
    """`reason` is why the claim of tracking was not proved."""

    reason: str

    def __str__(self) -> str:
        return f"the tube holds for a set point that never changes. A change was tried, and not proved: {self.reason}"


class DistantEquilibrium(Finding):
    def __str__(self) -> str:
        return (
            "the closed loop settles far from the origin for the size of its noise, which can widen the tube a great "
            'deal; set data.operating_point to an equilibrium of the plant ("mean" is often near one)'
        )


class NoSetIteration(Finding):
    def __str__(self) -> str:
        return "the paper's set iteration is out of reach here, so the polytope is found as in the method tight"


@dataclass(frozen=True)
class OtherShape(Finding):
    default: Shape
    taken: Shape

    def __str__(self) -> str:
        return f'the default shape, "{self.default}", gave no proof, so the tube has the shape "{self.taken}"'


@dataclass(frozen=True)
class NarrowerIfImplicit(Finding):
    """The `factor` is only an upper bound unless it `covers_all_models`."""

    state: str
    factor: float
    covers_all_models: bool

    def __str__(self) -> str:
        return (
            f'with the same gain, tube.shape = "implicit" would make the range of {self.state} '
            f"{'about' if self.covers_all_models else 'up to about'} {self.factor:.1f} times narrower"
        )


@dataclass(frozen=True)
class WidenedByMismatch(Finding):
    """An implicit tube is wider by this `factor` than one model needs. A shape was `taken` instead, or is `untried`."""

    factor: float
    from_log: bool
    taken: Shape | None = None
    untried: Shape | None = None

    def __str__(self) -> str:
        finding = (
            f"the mismatch between the models makes a range of the implicit tube about {self.factor:.3g} times wider "
            f"than {'the central' if self.from_log else 'any one vertex'} model's own"
        )
        if self.taken is not None:
            return f'{finding}, so the tube has the shape "{self.taken}"'
        return finding if self.untried is None else f'{finding}; tube.shape = "{self.untried}" may be narrower'


@dataclass(frozen=True)
class Growth:
    """The half-width of the state that grows most, `before` and `after`. `state` is None if none grows by `least`."""

    state: str | None
    before: float
    after: float
    least: ClassVar[float] = 1e-3  # Less than this share is within the slack of the tubes that are compared.

    def __str__(self) -> str:
        if self.state is None:
            return f"no state's range by more than {self.least:.1%}"
        share = f" by about {self.after / self.before - 1:.1%}," if self.before else ""
        return f"the range of {self.state!r}{share} from the half-width {self.before:.4g} to {self.after:.4g}"


@dataclass(frozen=True)
class CostOfRounding(Finding):
    """What code in `number_type` adds to the tube of exact signals; and to that of the counts, if there are any."""

    number_type: str
    over_exact: Growth
    over_counts: Growth | None

    def __str__(self) -> str:
        counts = "" if self.over_counts is None else f"; against the counts alone, it widens {self.over_counts}"
        return f"against exact signals and arithmetic, the {self.number_type} code widens {self.over_exact}{counts}"


@dataclass(frozen=True)
class CostOfStart(Finding):
    """What it adds to a tube that it holds the start at zero, and not only the state of rest."""

    growth: Growth

    def __str__(self) -> str:
        return f"the tube holds a start from zero, where the code's init function leaves it; that widens {self.growth}"


@dataclass(frozen=True)
class PassedOver(Finding):
    """A controller for set points that was preferred to the chosen one failed its proof, with this `cause`."""

    cause: Cause

    def __str__(self) -> str:
        reasons = {
            Cause.REQUIREMENT: "it was not shown to meet a scenario's requirements",
            Cause.CONSTRAINTS: "it was not shown to keep [constraints]",
        }
        reason = reasons.get(self.cause, "its envelopes were not all proved")
        return f"the controller is not the first choice: that was passed over, since {reason}"


@dataclass(frozen=True)
class TighterBand(Finding):
    """Of the controllers compared, the one with the least band has these ratios to the chosen one's band and error.

    `band` is None if it is not markedly narrower. Otherwise the `error` is above 1.
    """

    band: float | None
    error: float

    def __str__(self) -> str:
        if self.band is None:
            return "no regulator that was compared at this rate has a band that is markedly tighter, by estimate"
        return (
            f"a tighter band has a price: by estimate, one that is {1 - self.band:.0%} narrower adds "
            f"{self.error - 1:.0%} to the integrated error. To ask for it, add a [[scenario]] to all the set points, "
            "with that band as `within`"
        )


@dataclass(frozen=True)
class TunedPid(Finding):
    """A PID on the numbered `output`, with its simulated `error` over the best regulator's, and any proved `band`."""

    pid: Pid
    output: int
    error: float
    band: float | None

    @property
    def settings(self) -> dict[str, float]:
        """As the keys of [controller]."""
        gains = {name: getattr(self.pid, name)[0, self.output] for name in ("kp", "ki", "kd")}
        others = {name: entry[0] for name in ("tf", "b", "c", "tt") if (entry := getattr(self.pid, name))}
        settings = gains | others | {"sample_time": self.pid.sample_time}
        unused = () if gains["kd"] else ("kd", "tf", "c")
        return {name: float(value) for name, value in settings.items() if name not in unused}

    @property
    def kind(self) -> str:
        return "PID" if "kd" in self.settings else "PI"

    @property
    def listed(self) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in self.settings.items())


class PidChosen(TunedPid):
    def __str__(self) -> str:
        return f"the chosen controller is a {self.kind}, which did better than the best regulator: {self.listed}"


class PidAsGood(TunedPid):
    def __str__(self) -> str:
        band = "" if self.band is None else f" and a band of about ±{self.band:.3g}"
        return (
            f"a {self.kind} does about as well, with {self.error:.2f} times the "
            f"integrated error in simulation{band}. To certify it, give [controller] {self.listed}"
        )
