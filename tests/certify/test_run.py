from fractions import Fraction

import pytest

from tests.certify.build import DROP, EPS, LOGGED, SECOND, THIRD, changed, expect, interval

NOTHING = "nothing is shown to be violated"

# x⁺ = x/2 + w from 1, with w = 2, gives 2.5 and 3.25.
RUN = {
    "format": SECOND,
    "problem": {
        "model": {"A": [[2]], "B": [[3]]},
        "noise": {"process": {"lower": [-1], "upper": [2]}},
        "controller": {"K": [[-0.5]]},
        "start": {"box": [1]},
        "constraints": {"state": interval(-3, 3)},
    },
    "claim": {
        "K": [[-0.5]],
        "run": {
            "kind": "state_constraint",
            "from": "start",
            "first": {"start": [1]},
            "steps": 2,
            "signals": {"disturbance": [[2], [2], [0]]},
        },
        "excess": 0.25,
    },
    "proof": {"sets": {"process": {}, "start": {}, "state": {}}, "run": {"bits": 120}},
}
STEADY = changed(
    RUN,
    {
        "problem.start": DROP,
        "proof.sets.start": DROP,
        "claim.run": {"kind": "state_constraint", "from": "steady", "steps": 0, "signals": {"disturbance": [[2]]}},
        "claim.excess": 0.9,
    },
)
ESCAPE = changed(
    RUN,
    {
        "problem.tube": interval(-2, 2),
        "proof.sets.tube": {},
        "claim.run": {
            "kind": "escape",
            "from": "tube",
            "first": {"state": [2]},
            "steps": 1,
            "signals": {"disturbance": [[2], [0]]},
        },
        "claim.excess": 1,
    },
)
# The last input is −(3.25 + v)/2, and it is the last noise that counts.
NOISY = changed(
    RUN,
    {
        "problem.noise.measurement": {"box": [1]},
        "problem.constraints": {"input": {"box": [2]}},
        "proof.sets": {"process": {}, "measurement": {}, "start": {}, "input": {}},
        "claim.run.kind": "input_constraint",
        "claim.run.signals.noise": [[0], [0], [1]],
        "claim.excess": 0.125,
    },
)
# dx/dt = −x + w from 1 is 2 − 1/e after one second.
SAMPLED = changed(
    RUN,
    {
        "problem.model": {"continuous": True, "sample_time": 0.5, "A": [[-1]]},
        "problem.controller": DROP,
        "problem.constraints.state": interval(-3, "1.632120558828557678404476"),
        "claim.K": [],
        "claim.excess": 0,
    },
)
HULL = changed(
    RUN, {"problem.start": {"vertices": [[-1], [1]]}, "proof.run.members": {"start": [{"rows": [1], "weights": [1]}]}}
)
VERTICES = changed(RUN, {"problem.model": {"vertices": [{"A": [[1.5]], "B": [[3]]}, {"A": [[2]], "B": [[3]]}]}})
# A held reference of 1/2 adds 3/4 to each step, which gives 3.25 and 4.375.
HELD = changed(
    RUN,
    {
        "problem.reference": {"box": [1], "held": True},
        "proof.sets.reference": {},
        "claim.run.first.reference": [0.5],
        "claim.excess": 1.375,
    },
)

# A log gives no one model to follow, but a start outside the limit needs none.
FROM_LOG = changed(
    RUN,
    {
        "problem.model": DROP,
        "problem.data": LOGGED["problem"]["data"],
        "problem.constraints.state": interval(0.25, 0.75),
        "claim.run.steps": 0,
        "claim.run.signals.disturbance": [[2]],
    },
)

CASES = [
    *((statement, {}, None) for statement in (RUN, STEADY, ESCAPE, NOISY, SAMPLED, HULL)),
    (RUN, {"claim.excess": Fraction(1, 4) + EPS}, "claim.excess: rule run"),
    (RUN, {"claim.excess": -EPS}, "claim.excess: rule run"),
    (RUN, {"problem.constraints.state": interval(-3, 3.25), "claim.excess": 0}, NOTHING),
    (RUN, {"problem.constraints.state": {"Q": [[9]]}, "claim.excess": 0.24}, None),
    (RUN, {"problem.constraints.state": {"Q": [[3.25**2]]}, "claim.excess": 0}, NOTHING),
    (RUN, {"problem.constraints.state": {"Q": [[0]]}}, "invertible Q"),
    (RUN, {"claim.run.first.start": [1 + EPS]}, "'start' lies outside"),
    (RUN, {"claim.run.signals.disturbance.1": [2 + EPS]}, "'disturbance' lies outside"),
    (RUN, {"claim.run.steps": 1}, "Invalid: .*expected 2"),
    (RUN, {"claim.run.kind": "input_constraint"}, "no such tube or constraint"),
    (RUN, {"claim.run.kind": "escape"}, "no such tube or constraint"),
    (RUN, {"claim.run.from": "tube"}, "no run that begins"),
    (RUN, {"problem.controller": DROP}, "only what the problem itself gives"),
    (RUN, {"claim.K": [[0]]}, "claim: K is not"),
    (RUN, {"claim.tube": interval(-1, 1), "claim.signal": "state"}, "Invalid: .*not used by any rule"),
    (STEADY, {"claim.excess": 1 + EPS}, "claim.excess"),
    (STEADY, {"claim.run.from": "start"}, "no run that begins"),
    (STEADY, {"problem.model.A": [[2.5]]}, "one steady state"),
    (STEADY, {"problem.mpc": {"Q": [[1]], "R": [[1]]}}, "has no plan"),
    (STEADY, {"problem.tube": {"signal": "measurement"}}, "of the true state"),
    (STEADY, {"problem.reference": {"box": [1], "held": True}, "proof.sets.reference": {}}, "no run that begins"),
    (ESCAPE, {"claim.run.first.state": [2 + EPS]}, "'state' lies outside"),
    (NOISY, {"claim.run.signals.noise": [[0], [0], [0]], "claim.excess": 0}, NOTHING),
    (SAMPLED, {"problem.constraints.state": interval(-3, "1.632120558828557678404477")}, NOTHING),
    (SAMPLED, {"proof.run.bits": 20}, NOTHING),  # The enclosure is too wide to tell.
    (HULL, {"claim.run.first.start": [2]}, "rule member"),
    (FROM_LOG, {}, None),
    (FROM_LOG, {"claim.run.steps": 1, "claim.run.signals.disturbance": [[2], [2]]}, "no such model"),
    (FROM_LOG, {"claim.run.from": "steady", "claim.run.first": DROP}, "no such model"),
    (VERTICES, {"claim.excess": 0}, NOTHING),
    (VERTICES, {"claim.run.vertex": 1}, None),
    (VERTICES, {"claim.run.vertex": 2}, "no such model"),
    (SAMPLED, {"claim.run.vertex": 1}, "no such model"),
    (FROM_LOG, {"claim.run.vertex": 1}, "no such model"),
    (RUN, {"problem.tube": interval(-9, 9), "proof.sets.tube": {}}, None),
    (RUN, {"problem.constraints.state": {"vertices": [[-3], [3]]}}, "needs its `facets`"),
    (RUN, {"problem.constraints.state": {"G": [[1], [0]], "h": [3, 1]}, "proof.sets.state": {"point": [0]}}, None),
    (HULL, {"proof.run.members.start": [{"rows": [1], "weights": [1]}] * 2}, "has 2 entries, expected 1"),
    (HELD, {}, None),
    (RUN, {"claim.run.from": "rest"}, "does not begin where"),
    (STEADY, {"claim.run.from": "rest"}, "no run that begins"),
    (STEADY, {"problem.actuator": {"box": [9]}, "format": THIRD}, "no run that begins"),
    (ESCAPE, {"claim.run.kind": "input_constraint"}, "no such tube or constraint"),
    (HELD, {"claim.excess": Fraction(11, 8) + EPS}, "claim.excess"),
]


@pytest.mark.parametrize(("statement", "edits", "pattern"), CASES)
def test_table(statement, edits, pattern):
    checked = expect(statement, edits, pattern)
    assert pattern is not None or checked.verdict == "refuted"


def test_the_width_of_the_enclosure_counts_against_a_run_whatever_the_sign_of_the_output():
    negated = {"output": {"C": [[-1]], **interval(Fraction("-1.632120558828557678404477"), 3)}}
    edits = {"problem.constraints": negated, "claim.run.kind": "output_constraint", "proof.run.bits": 20}
    expect(SAMPLED, edits | {"proof.sets.state": DROP, "proof.sets.output": {}}, NOTHING)


def test_a_noise_without_facets_needs_a_member_for_each_value():
    members = {"disturbance": [{"rows": [1], "weights": [1]}] * 2 + [{"rows": [0, 1], "weights": ["2/3", "1/3"]}]}
    expect(RUN, {"problem.noise.process": {"vertices": [[-1], [2]]}, "proof.run.members": members})


def test_each_continuous_vertex_has_its_own_run():
    """dx/dt = w from 1 reaches 3."""
    model = {"continuous": True, "sample_time": 0.5, "vertices": [{"A": [[-1]]}, {"A": [[0]]}]}
    edits = {"format": THIRD, "problem.model": model, "problem.constraints.state": interval(-2, 2)}
    expect(SAMPLED, edits, NOTHING)
    expect(SAMPLED, edits | {"claim.run.vertex": 1, "claim.excess": 1 - EPS})


@pytest.mark.parametrize(("start", "reached"), [(1, Fraction(5, 4)), (-1, Fraction(-13, 8))])
def test_each_end_of_the_actuator_clips(start, reached):
    """x⁺ = 2 x + 3 u, for u = −x/2 within [−1/4, 1/8]."""
    run = {"first": {"start": [start]}, "steps": 1, "signals": {"disturbance": [[0], [0]]}}
    edits = {"format": THIRD, "problem.actuator": interval(-0.25, 0.125), "problem.constraints.state": interval(-1, 1)}
    edits |= {f"claim.run.{key}": value for key, value in run.items()}
    expect(RUN, edits | {"claim.excess": abs(reached) - 1 - EPS})
    expect(RUN, edits | {"claim.excess": abs(reached) - 1 + EPS}, "claim.excess")
