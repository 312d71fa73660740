"""How equations are split into terms of linear arguments, and how terms are cut into static functions."""

from fractions import Fraction

import pytest

from certify.expressions import intervals
from certify.expressions.bounds import value_at
from certify.expressions.parser import parse_expression
from certify.loop.circuit import circuits_of
from certify.loop.functions import Elementary, Level, Product, Ramp
from certify.loop.nonlinearity import Nonlinearity, Splitter
from tests.certify.build import EPS, mat, number, vector

RANGE = tuple(vector([1, 2]))


@pytest.mark.parametrize(
    "text", ["2*(x + 3 + y*w) - 5*x + 7", "3*x*y + p + 2*abs(x) - 7*abs(x)", "abs(x - 2*y + w + 3*abs(y) + p) + x^2"]
)
def test_the_parts_of_an_equation_add_up_to_it(text):
    origin, deviations = vector([1, -2, 0]), vector([0.5, 5, -7])
    tree, splitter = parse_expression(text, "xywp"), Splitter("xyw", origin, 2, {"p": RANGE})
    row, weights, constant = splitter.split(tree)

    def along(row):
        return sum(a * b for a, b in zip(row, deviations, strict=True))

    found, p = splitter.nonlinearity, {"p": number(1.5)}
    arguments = {name: along(each) for name, each in found.arguments.items()} | p
    terms = sum(weight * value_at(found.terms[k], arguments)[0] for k, weight in weights.items())
    signals = {name: a + b for name, a, b in zip("xyw", origin, deviations, strict=True)} | p
    assert along(row) + terms + constant == value_at(tree, signals)[0]


def test_a_function_is_not_taken_for_a_signal_without_a_name():
    splitter = Splitter(["", "x"], vector([0, 0]), 2, {})
    assert splitter.split(parse_expression("sin(x)", "x")) == ([0, 0], {0: 1}, 0)


def test_a_term_that_is_a_sum_or_a_signal_is_in_arguments_too():
    splitter = Splitter("xy", vector([1, 2]), 2, {})
    assert [splitter.term(parse_expression(text, "xy")) for text in ("x + y", "x")] == [0, 1]
    found = splitter.nonlinearity
    assert found.arguments == {"x + y": [1, 1], "x": [1, 0]}
    assert [value_at(term, dict(zip(found.arguments, vector([10, 20]), strict=True)))[0] for term in found.terms] == [
        13,
        21,
    ]


@pytest.mark.parametrize(
    ("signals", "parameters", "texts", "names"),
    [
        ("xy", [], ["x + y/2", "x - 2*y"], ["x + 0.5*y", "x - 2*y"]),
        (["x", "y", "x + y"], [], ["x + y", "`x + y`"], ["x + y'", "x + y"]),
        ("xy", ["x + y"], ["x + y"], ["x + y'"]),
        ("xy", [], ["x + (2 + 1e-20)*y", "x + (2 + 1e-30)*y"], ["x + 2.000*y", "x + 2.000*y'"]),
    ],
)
def test_no_argument_has_the_name_of_anything_else(signals, parameters, texts, names):
    splitter = Splitter(signals, vector([0] * len(signals)), len(signals), dict.fromkeys(parameters, RANGE))
    for text in texts:
        splitter.term(parse_expression(f"sin({text})", list(signals)))
    assert list(splitter.nonlinearity.arguments) == names


def circuits(*texts):
    """The variables of the terms' circuit are (a, b, 1, the constants that it reads)."""
    terms = tuple(parse_expression(text, "abpq") for text in texts)
    parameters = {name: RANGE for name in "pq" if any(name in term.names for term in terms)}
    return circuits_of(Nonlinearity(terms, {"a": vector([1, 0]), "b": vector([0, 1])}, parameters), 2)


def kinds(circuit):
    return [type(function) for function, _ in circuit.functions]


def test_equal_parts_are_one_function_and_so_share_their_error():
    _, terms = circuits("a*b", "2*(a + b - b)*b")
    assert (kinds(terms), terms.results) == ([Product], mat([[0, 0, 0, 1], [0, 0, 0, 2]]))


def test_factors_that_cancel_to_numbers_are_no_functions():
    _, terms = circuits("(a - a + 2)*(b - b + 3)", "(a - a)*b")
    assert (kinds(terms), terms.results) == ([], mat([[0, 0, 6], [0, 0, 0]]))


def test_the_constant_factor_of_a_product_comes_last():
    _, terms = circuits("(p + 1)*a*b")
    assert [rows for _, rows in terms.functions] == [
        mat([[1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0]]),
        mat([[0, 0, 0, 0, 1, 0], [0, 0, 1, 1, 0, 0]]),
    ]


@pytest.mark.parametrize(
    ("text", "constants"),
    [
        ("sin(p + 1)", [Level]),
        ("sin(a - a + p)", [Level]),
        ("a*exp(1/p)", [Level, Level]),
        ("a*sin(p + q) + p*b", [Elementary]),
    ],
)
def test_a_function_of_parameters_is_a_constant_and_stands_for_those_that_nothing_else_reads(text, constants):
    assert kinds(circuits(text).constants) == constants


def test_only_the_arguments_of_functions_of_one_argument_are_read_alone():
    _, terms = circuits("a*b", "sin(b)")
    assert (kinds(terms), terms.read_alone) == ([Product, Elementary], {1})


def function(text):
    return Elementary(parse_expression(text, "a"))


@pytest.mark.parametrize(
    ("static", "domain", "slope"),
    [
        (Ramp(), (-1, 3), 0.75),
        (function("sign(a)"), (-1, 3), 0),
        (function("sin(a)"), (1, 1), 0),
        (function("log(a)"), (-1, 3), 0),
        (function("a^2"), (0, 1 + Fraction(1, 2**17)), 1 + Fraction(1, 2**16)),
        (function("a^2"), (0, 1 + Fraction(1, 2**17) - EPS), 1),
    ],
)
def test_a_slope_is_the_secant_s_to_16_bits_and_zero_where_that_is_of_no_use(static, domain, slope):
    assert static.slope(tuple(vector(domain))) == number(slope)


def test_a_secant_joins_the_lower_ends_of_two_enclosures():
    """That shows only on a domain as narrow as they are."""
    first, last = vector([-Fraction(1, 2**400), 0])
    low, _ = intervals.exp((first, first))[0]
    assert abs(function("exp(a)").slope((first, last)) * -first / (1 - low) - 1) < number(2**-15)


@pytest.mark.parametrize(("text", "least"), [("sqrt(a)", 0), ("a^2", None), ("sin(a)", None)])
def test_only_a_root_has_a_least_argument(text, least):
    assert function(text).least_argument == least
