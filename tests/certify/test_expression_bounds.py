"""One pass over an expression, and the cutting of its box, by "Bounds on an expression" in proofs/linearisation.md.

A stored certificate may have no room for a bound that is looser, so these tests fix what each number of cuts gives.
"""

import pytest
from flint import fmpq

from certify.arithmetic.meter import work_budget
from certify.errors import Rejected
from certify.expressions.bounds import Undefined, enclose, is_at_most, remainder, upper_bound, value_at, value_range
from certify.expressions.parser import parse_expression
from certify.expressions.tree import Expression, Operation, variable
from tests.certify.build import number, vector

TINY = fmpq(1, 10**30)


def parsed(text):
    return parse_expression(text, ["x", "y", "z"], place="here")


def box(**ranges):
    return {name: tuple(vector(ends)) for name, ends in ranges.items()}


def greatest(text, ranges, cuts, slack=0):
    return upper_bound(parsed(text), ranges, {}, number(slack), cuts)


@pytest.mark.parametrize(
    ("text", "values", "slopes"),
    [
        ("x - y", (-1, 4), {"x": (1, 1), "y": (-1, -1)}),
        ("x*y", (-3, 6), {"x": (-1, 2), "y": (1, 3)}),
        ("x*pi^0", (1, 3), {"x": (1, 1)}),
        ("min(pi, 3.14) + max(pi, 3.15)", tuple(vector([6.29, 6.29])), {}),
        ("x*z", (2, 6), {"x": (2, 2)}),
        ("(2*x + y)^2", (1, 64), {"x": (4, 32), "y": (2, 16)}),
        ("sign(x) + 0*sign(y)", (1, 1), {}),
        ("sign(y)*x", (-3, 3), {"x": (-1, 1), "y": None}),
        ("y + sign(y)", (-2, 3), {"y": None}),
        ("min(sign(y), 0)", (-1, 0), {"y": None}),
        ("max(x, 2*y)", (1, 4), {"x": (0, 1), "y": (0, 2)}),
        ("min(x, 2*y)", (-2, 3), {"x": (0, 1), "y": (0, 2)}),
        ("max(x, 1)", (1, 3), {"x": (1, 1)}),
        ("max(1, x)", (1, 3), {"x": (1, 1)}),
        ("max(x, 3, y)", (3, 3), {}),
    ],
)
def test_one_pass(text, values, slopes):
    assert enclose(parsed(text), box(x=(1, 3), y=(-1, 2), z=(2, 2))) == (values, slopes)


def test_a_refusal_names_the_part_and_its_operands():
    long = "log(x" + " " * 60 + ")"
    for tree, ranges, message in (
        (parsed("1 + 1/x"), box(x=(-1, 2)), "here, character 7: 'x' divides by a range that holds zero (-1 to 2)"),
        (parsed("x + y"), box(x=(0, 1), y=(1, 1 - TINY)), "here, character 1: the range of a name is empty"),
        (variable("x"), box(x=(1, 0)), "expression: the range of a name is empty"),
        (parsed("x"), box(x=(0, 1e99)), "here, character 1: 'x' may be over the limit of 2^320 in size"),
        (
            parsed("x*y*z"),
            box(x=(1, 1e90), y=(2, 1e90), z=(3, 4)),
            "here, character 1: 'x*y*z' may be over the limit of 2^320 in size (1 to 1.000e+90, 2 to 1.000e+90)",
        ),
        (
            Expression(Operation.LOG, (variable("x"),), text=long),
            box(x=(0, 1)),
            f"expression: '{long[:60]}' takes the logarithm of a range that may be zero or negative (0 to 1)",
        ),
    ):
        with pytest.raises(Rejected) as refusal:
            enclose(tree, ranges)
        assert str(refusal.value) == message


def piece(tree, ranges):
    """Where no kink is at a known place: the bound, the value at the middle, and the two halves of the box."""
    values, slopes = enclose(tree, ranges)
    for name, (low, high) in ranges.items():
        least, most = slopes.get(name, (0, 0))
        if low < high and least * most >= 0:
            return piece(tree, ranges | {name: (high, high) if least >= 0 else (low, low)})
    middle = {name: (low + high) / 2 for name, (low, high) in ranges.items()}
    rises = {name: max(map(abs, slope)) * (middle[name] - ranges[name][0]) for name, slope in slopes.items()}
    central, name = value_at(tree, middle)[1], max(rises, key=rises.get, default=None)
    halves = [ranges | {name: tuple(sorted((end, middle[name])))} for end in ranges[name]] if name else []
    return min(values[1], central + sum(rises.values())), central, halves


def descent(tree, ranges, cuts):
    """The bound, and the greatest value that was met, before any cut and after each."""
    pieces = [piece(tree, ranges)]
    reached = pieces[0][1]
    for _ in range(cuts + 1):
        worst = max(pieces, key=lambda each: each[0])
        yield worst[0], reached
        if worst[2]:
            pieces.remove(worst)
            pieces += [piece(tree, half) for half in worst[2]]
            reached = max(reached, *(each[1] for each in pieces))


HALVED = [
    ("x*(1.3 - x)", box(x=(0, 3))),
    ("x^3 - 2*x", box(x=(-1.7, 1.3))),
    ("x*y*(1.1 - x - 3*y)", box(x=(0, 0.9), y=(-0.1, 0.4))),
    ("-x^2 - 7*y^2 + 0.2*z", box(x=(-3, 2), y=(-1, 0.7), z=(0, 1))),
    ("x*(1.3 - x) + 0*abs(y)", box(x=(0, 3), y=(-1, 2))),
    ("x/2 - abs(x^3 + x - 0.3)", box(x=(0, 1))),
    ("x/2 - abs(x - 2*y - 0.1) - y^2", box(x=(0, 1), y=(-1, 0.7))),
    ("x - abs(x) - y - abs(y)", box(x=(-1, 2), y=(-1, 2))),
]


@pytest.mark.parametrize(("text", "ranges"), HALVED)
def test_the_worst_box_is_halved_along_the_name_that_adds_most(text, ranges):
    tree = parsed(text)
    steps = list(descent(tree, ranges, 6))
    for cuts, (bound, reached) in enumerate(steps):
        assert greatest(text, ranges, cuts) == bound
        assert is_at_most(tree, ranges, {}, bound, cuts) and not is_at_most(tree, ranges, {}, bound - TINY, cuts)
        for slack in (bound - reached, bound - reached - TINY):
            first_close = next((high for high, low in steps if high - low <= slack), steps[-1][0])
            assert greatest(text, ranges, 6, slack) == first_close


@pytest.mark.parametrize(("text", "ranges"), HALVED[:2])
def test_each_end_of_a_range_is_cut_until_it_is_known_to_a_512th(text, ranges):
    below, above = (descent(parsed(f"{sign}({text} - x/7)"), ranges, 24) for sign in "-+")
    sides = [next(below), next(above)]
    for cuts in range(12):
        assert remainder(parsed(text), ranges, {"x": fmpq(1, 7), "y": fmpq(0)}, cuts) == (-sides[0][0], sides[1][0])
        for k, steps in enumerate((below, above)):
            if 512 * (sides[k][0] - sides[k][1]) > sides[0][1] + sides[1][1]:
                sides[k] = next(steps)
    assert value_range(parsed(text), ranges, 1) == remainder(parsed(text), ranges, {}, 1)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x - abs(3*x - 1)", "1/3"),
        ("x - abs(1 - 3*x)", "1/3"),
        ("x/8 - abs(0.3*x - 0.1)", "1/24"),
        ("-abs(x) - abs(x - 1/3) - abs(x - 1)", -1),
        ("x - max(3*x, 1)*2", "-5/3"),
        ("x + min(1 - 3*x, 0)", "1/3"),
        ("table(x, [-1, 0.3, 2], [0, 1, 0]) - x/2", "0.85"),
        ("x - table(x, [-4, -3, -2, 0.3, 5], [0, 0, 0, 0, 9])", "0.3"),
    ],
)
def test_one_cut_at_a_kink_gives_the_exact_maximum(text, value):
    ranges = box(x=(-1, 2), y=(0, 0))
    assert greatest(text, ranges, 0) > greatest(text, ranges, 1) == number(value)


@pytest.mark.parametrize("ends", [(0, 9), (0, 8), (-0.5, 8.5), (1, 8)])
def test_of_several_kinks_the_middle_one_is_cut_first(ends):
    """The peak is at 3. Of an even number of kinks inside the box, the later of the middle two counts."""
    text = "table(x, [-1, 0, 1, 2, 3, 5, 8, 9], [-7, -3, 0, 2, 3, 1, -8, -9]) + x/10"
    assert greatest(text, box(x=ends), 1) == number(3.3)


def test_where_a_slope_has_no_bound_the_name_that_was_cut_least_is_halved():
    """The bound is 1 − (x + y)/10 at the lower corner of a box that x + y = 0 crosses. The cuts are in y, x and y."""
    text, ranges = "sign(x + y) - x/10 - y/10", box(x=(-1, 1), y=(-4, 1))
    assert [greatest(text, ranges, cuts) for cuts in range(4)] == vector([1.5, 1.25, 1.25, 1.15])


def test_a_name_that_cancels_does_not_hide_a_kink():
    assert greatest("x - abs(3*x - 1 + y - y) - y^2", box(x=(-1, 2), y=(-1e-9, 1e-9)), 1) < number(0.3334)


def test_the_cutting_stops_once_a_limit_is_met_or_a_value_is_above_it():
    """x (2 − x) is 3/4 at the middle, and its plain enclosure ends at 6."""

    def work(limit, cuts):
        with work_budget() as budget:
            is_at_most(parsed("x*(2 - x)"), box(x=(0, 3)), {}, number(limit), cuts)
        return -budget.work

    for limit in (0.75, 6 - TINY):
        assert work(limit, 1) > work(limit, 0)
    for limit in (number(0.75) - TINY, 6):
        assert work(limit, 1) == work(limit, 0)


def test_a_part_that_has_a_value_waits_for_one_that_has_none():
    low, high = value_range(parsed("1/(x*x - x + 1)"), box(x=(0, 4)))
    assert low <= fmpq(1, 13) and fmpq(4, 3) <= high < number(1.34)


def test_a_coarse_enclosure_without_a_value_is_halved_until_it_has_one():
    """x − x + 1 is enclosed by 1 ± the width of the box, which must fall below 1."""
    tree, ranges = parsed("1/(x - x + 1) + y"), box(x=(1, 4), y=(2, 2))
    assert value_range(tree, ranges, 3) == (3, 3)
    assert greatest(tree.text, ranges, 3, 99) == 3 and is_at_most(tree, ranges, {}, fmpq(3), 3)
    for attempt in (lambda: value_range(tree, ranges, 2), lambda: greatest(tree.text, ranges, 2)):
        with pytest.raises(Undefined, match="divides"):
            attempt()


def test_a_point_without_a_value_ends_the_cutting():
    """The second cut would be at 1/2, where the part is named with the box around it."""
    with pytest.raises(Undefined, match=r"\(-0.5 to 0.5\)"):
        value_range(parsed("1/(x - 0.5) + 1/(x + 0.3)"), box(x=(-1, 1)))
