"""The tree that each text gives, by the grammar of docs/format.md, and the place that each fault is named with."""

import pytest
from flint import fmpq

from certify.errors import Invalid
from certify.expressions.parser import FUNCTIONS, parse_expression, quoted, renamed
from certify.expressions.tree import Expression, Operation, number, variable

LONG = "q" * 60  # As much of a word as a message shows.


def parsed(text):
    return parse_expression(text, ["x", "y", "X 1"], {"g": fmpq(3)}, "here")


def prefix_form(tree):
    """Such as (sum 1 x). A power ends with its exponent, and a table with its points."""
    match tree.operation:
        case Operation.NUMBER:
            return str(tree.number)
        case Operation.NAME:
            return tree.name
    own = [tree.number] if tree.operation is Operation.POWER else [f"{x}:{y}" for x, y in tree.points]
    return f"({' '.join([tree.operation, *map(prefix_form, tree.operands), *map(str, own)])})"


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ("x - y + 2 - g", "(sum -1 x (product -1 y))"),
        ("+x + (y + 1) - 1", "(sum x y)"),
        ("2*(x*3)/y/12", "(product 1/2 x (power y -1))"),
        ("-(-x)", "x"),
        ("1 - 1", "0"),
        ("2/2", "1"),
        ("0*x", "(product 0 x)"),
        ("x^1", "x"),
        ("x^0", "(power x 0)"),
        ("0^0 + 0^2", "1"),
        ("(2/3)^-2", "9/4"),
        ("4^0.5", "(power 4 1/2)"),
        ("sqrt(x)", "(power x 1/2)"),
        ("x^y", "(exp (product y (log x)))"),
        ("x^128 * x^-128", "(product (power x 128) (power x -128))"),
        ("x^(2^-127)", f"(power x 1/{2**127})"),
        ("1.E+1 + .5e-1 + 90.", "2001/20"),
        ("`X 1`*`g`*pi", "(product 3 X 1 (pi))"),
        ("min(x, y) + max(x, y, 1)", "(sum (min x y) (max x y 1))"),
        ("clip(x, -1, g)", "(table x -1:-1 3:3)"),
        ("clip(x, y, 1)", "(min (max x y) 1)"),
        ("clip(x, -1, y)", "(min (max x -1) y)"),
        ("table(x, [0, 1], [g, 2])", "(table x 0:3 1:2)"),
        pytest.param("(" * 31 + "x" + ")" * 31, "x", id="deepest"),
        pytest.param("+".join(["(1)"] * 40), "40", id="brackets side by side"),
        pytest.param("x".ljust(10_000), "x", id="longest"),
    ],
)
def test_the_tree(text, form):
    assert prefix_form(parsed(text)) == form


@pytest.mark.parametrize(
    ("text", "character", "message"),
    [
        ("y = x", 3, "an expression has no '='; give the right side alone"),
        ("x y", 3, "expected an operator, and found 'y'; write a product with *"),
        ("2(x)", 2, "expected an operator, and found '('; write a product with *"),
        ("(2 x)", 4, "expected ')', and found 'x'; write a product with *"),
        ("x)", 2, "expected an operator, and found ')'"),
        ("x**2", 2, "expected an operator, and found '**'; write a power with ^"),
        ("x +", 4, "expected a number, a name or '(', and found the end"),
        ("x + .", 5, "expected a number, a name or '(', and found '.'"),
        (f"x {LONG}s", 3, f"expected an operator, and found '{LONG}'; write a product with *"),
        ("sin x", 5, "expected '(' after sin, and found 'x'"),
        ("1 + z", 5, "unknown name 'z'; the names here are 'x', 'y', '`X 1`', 'g'"),
        ("`pi`", 1, "unknown name '`pi`'; the names here are 'x', 'y', '`X 1`', 'g'"),
        ("xx", 1, "unknown name 'xx'; did you mean 'x'?"),
        ("np.sin(x)", 1, "unknown name 'np'; write a function without its library, as in sin(x)"),
        ("sine(.5)", 1, "unknown function 'sine'; did you mean 'sin'?"),
        ("sine(.)", 1, "unknown function 'sine'; did you mean 'sin'?"),
        ("atan(x)", 1, f"unknown function 'atan'; the functions here are {str(FUNCTIONS)[1:-1]}"),
        ("1 + sin(x, y)", 5, "sin takes one argument"),
        ("1 + max(x)", 5, "max takes two arguments or more"),
        ("1 + clip(x, 1)", 5, "write clip(x, low, high)"),
        ("1 + clip(x, 1, 1)", 5, "the low end of clip(x, low, high) must be below its high end"),
        ("table(x [0, 1], [0, 1])", 9, "expected ',', and found '['"),
        ("table(x, 0, 1], [0, 1])", 10, "expected '[', and found '0'"),
        ("table(x, [0, 1, [0, 1])", 17, "expected a number, a name or '(', and found '['"),
        ("table(x, [0, 1], [0, 1]", 24, "expected ')', and found the end"),
        ("sin(x", 6, "expected ')', and found the end"),
        ("table(x, [0, y], [0, 1])", 10, "the lists of a table hold numbers only"),
        ("table(x, [0], [0])", 1, "table(x, [xs], [ys]) needs two lists of the same length, of two numbers or more"),
        ("table(x,[0,1],[0])", 1, "table(x, [xs], [ys]) needs two lists of the same length, of two numbers or more"),
        ("table(x, [0, 1, 1], [0, 1, 2])", 1, "the first list of a table must increase"),
        ("x/0", 3, "this divides by zero"),
        ("1 + 0^-1", 5, "this divides by zero"),
        ("1 + x^-129", 5, "the exponent is over the limit of 128 in size, or of 128 bits"),
        ("1 + x^(2^-128)", 5, "the exponent is over the limit of 128 in size, or of 128 bits"),
        ("1 + ((2^100)^4)^-100", 5, "this power is over the limit of 40000 bits"),
        pytest.param("(" * 32 + "x" + ")" * 32, 33, "nesting is over the limit of 32 levels", id="too deep"),
        pytest.param("1+" + "(" * 32 + "x", 35, "nesting is over the limit of 32 levels", id="too deep, later"),
    ],
)
def test_a_fault_and_its_character(text, character, message):
    with pytest.raises(Invalid) as refusal:
        parsed(text)
    assert str(refusal.value) == f"here, character {character}: {message}"


def test_the_limits_on_numbers_and_on_length():
    assert parsed("((2^57)^7)^100").number == 2**39_900
    assert number(fmpq(2**39_999)).is_number
    with pytest.raises(Invalid, match="over the limit of 40000 bits"):
        number(fmpq(2**40_000))
    with pytest.raises(Invalid, match=r"^here, character 3: .*over the limit"):
        parsed("x+1e401")
    with pytest.raises(Invalid, match=r"^expression: 10001 characters"):
        parse_expression("x".ljust(10_001), ["x"])


def test_a_given_name_comes_before_pi():
    assert parse_expression("pi", ["pi"]) == variable("pi")
    assert parse_expression("pi", []) == Expression(Operation.PI)


def parts_of(tree):
    yield tree.text, int(tree.place.removeprefix("here, character ") or 0)
    for operand in tree.operands:
        yield from parts_of(operand)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (
            " (x + y) *sin( y )",
            [("(x + y) *sin( y )", 2), ("x + y", 3), ("x", 3), ("y", 7), ("sin( y )", 11), ("y", 16)],
        ),
        ("((x + y))", [("x + y", 3), ("x", 3), ("y", 7)]),
        ("(x/y)", [("x/y", 2), ("x", 2), ("y", 4), ("y", 4)]),
        ("x^y", [("x^y", 1), ("", 0), ("y", 3), ("x^y", 1), ("x", 1)]),
    ],
)
def test_each_part_knows_its_text_and_its_place(text, parts):
    assert list(parts_of(parsed(text))) == parts


def test_what_a_tree_reads_and_how_large_it_is():
    tree = parsed("table(x, [0, 1], [0, 255])*sin(y + 7)")
    assert (tree.names, tree.size, tree.longest, parsed("x + 1/1000").longest) == ({"x", "y"}, 9, 8, 10)
    assert tree.substituted({"y": parsed("cos(x)"), "z": tree}) == parsed("table(x, [0, 1], [0, 255])*sin(cos(x) + 7)")
    assert variable("x").text == "x"


def test_names_are_quoted_and_replaced():
    assert [quoted(name) for name in ("x_1", "1x", "x y")] == ["x_1", "`1x`", "`x y`"]
    assert renamed("X*f (f) + `X` + y + 1", {"X": "a", "f": "b", "1": "?"}) == "a*f (b) + a + y + 1"
