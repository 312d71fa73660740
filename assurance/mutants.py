"""The mutants of each function in certify/: mutmut's, and the slips that proof checkers have made."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise, takewhile, zip_longest
from pathlib import Path
from textwrap import indent

import libcst as cst
from libcst.metadata import MetadataWrapper, WhitespaceInclusivePositionProvider
from mutmut.mutation.mutators import mutation_operators

PAIRS = {"min": "max", "any": "all", "ZERO": "ONE"}
OPPOSITES = PAIRS | {second: first for first, second in PAIRS.items()}
CONTEXT = 8


@dataclass(frozen=True)
class Mutant:
    """`source` is the changed function. `within` names the calls around the change; `dropped`, what it removes."""

    name: str
    module: str
    function: str
    source: str
    lines: range
    within: frozenset[str]
    dropped: str


def _callee(node: cst.CSTNode) -> str:
    function = node.func if isinstance(node, cst.Call) else None
    return function.attr.value if isinstance(function, cst.Attribute) else getattr(function, "value", "")


def _arguments(node: cst.CSTNode, new: cst.CSTNode, above: tuple[cst.CSTNode, ...]) -> Iterator[str]:
    """The arguments that hold a change: `name=` for a keyword, and `function("")` for a literal text.

    A keyword does not count if its value has a call or a look-up in it, since either may be a check.
    """
    held = [(call, inner) for call, inner in pairwise((*above, node)) if isinstance(inner, cst.Arg)]
    if isinstance(node, cst.Call) and isinstance(new, cst.Call):
        pairs = zip_longest(node.args, new.args)
        held += [(node, old) for old, kept in pairs if old and not (kept and old.value.deep_equals(kept.value))][:1]
    for call, argument in held:
        if argument.keyword and not any(isinstance(part, cst.Call | cst.Subscript) for part, _ in _walk(argument, ())):
            yield f"{argument.keyword.value}="
        if isinstance(argument.value, cst.BaseString):
            yield f'{_callee(call)}("")'


def _slips(node: cst.CSTNode, parent: cst.CSTNode) -> Iterator[cst.CSTNode]:
    """A check left out, a side condition lost, a wrong sign or the wrong extreme. mutmut makes none of these."""
    if isinstance(node, cst.Raise) or (isinstance(node, cst.Expr) and isinstance(node.value, cst.Call)):
        yield cst.Pass()
    if isinstance(parent, cst.If | cst.CompIf) and node is parent.test:
        yield from (cst.Name("False"), cst.Name("True"))
    if isinstance(node, cst.BooleanOperation):
        yield from (
            side.with_changes(lpar=[cst.LeftParen()], rpar=[cst.RightParen()]) for side in (node.left, node.right)
        )
    if isinstance(node, cst.Comparison) and len(node.comparisons) == 2:
        first, second = node.comparisons
        yield node.with_changes(comparisons=[first])
        yield node.with_changes(left=first.comparator, comparisons=[second])
    if isinstance(node, cst.UnaryOperation) and isinstance(node.operator, cst.Minus):
        yield node.expression
    if isinstance(node, cst.Call) and _callee(node) in ("abs", "absolute"):
        yield node.args[0].value
    if isinstance(node, cst.Name) and node.value in OPPOSITES:
        yield cst.Name(OPPOSITES[node.value])
    if isinstance(parent, cst.For) and node is parent.iter:
        whole = cst.Module([]).code_for_node(node)
        yield from (cst.parse_expression(f"list({whole})[{part}]") for part in ("1:", ":-1"))


def _walk(node: cst.CSTNode, above: tuple[cst.CSTNode, ...]) -> Iterator[tuple[cst.CSTNode, tuple[cst.CSTNode, ...]]]:
    yield node, above
    for child in node.children:
        if not isinstance(child, cst.Annotation | cst.Decorator):
            yield from _walk(child, (*above, node))


def _shared(first: list[str], second: list[str]) -> int:
    return sum(takewhile(bool, map(str.__eq__, first, second)))


def _change(before: str, after: str) -> str:
    """The difference on one line, as `context⟦old→new⟧context`."""
    old, new = (re.findall(r"\w+|\W", " ".join(text.split())) for text in (before, after))
    head = _shared(old, new)
    tail = _shared(old[head:][::-1], new[head:][::-1])
    left, right = "".join(old[:head][-CONTEXT:]), "".join(old[len(old) - tail :][:CONTEXT])
    changes = ("".join(words[head : len(words) - tail]) for words in (old, new))
    return f"{left}⟦{'→'.join(changes)}⟧{right}".strip()


def mutants_of(path: Path, module: str) -> Iterator[Mutant]:
    text = path.read_text(encoding="utf-8")
    wrapper = MetadataWrapper(cst.parse_module(text))
    places, tree = wrapper.resolve(WhitespaceInclusivePositionProvider), wrapper.module
    starts = [0, 0, *accumulate(map(len, text.splitlines(keepends=True)))]

    def span(node: cst.CSTNode) -> tuple[int, int]:
        start, end = places[node].start, places[node].end
        return starts[start.line] + start.column, starts[end.line] + end.column

    seen: Counter[str] = Counter()
    for node, above in _walk(tree, ()):
        function = next((outer for outer in above if isinstance(outer, cst.FunctionDef)), None)
        if function is None:
            continue
        title = ".".join([*(c.name.value for c in above if isinstance(c, cst.ClassDef)), function.name.value])
        statement = next(outer for outer in reversed(above) if isinstance(outer, cst.BaseStatement))
        lines = range(places[statement].start.line, places[statement].end.line + 1)
        # Tests are chosen by the lines that they run, and a change in the head of a block shows before its body.
        if isinstance(statement, cst.If | cst.For):
            lines = range(lines.start, places[statement.body].start.line + 1)
        within = frozenset(_callee(call) for call in (*above, node) if isinstance(call, cst.Call))
        (start, end), first, last = span(node), starts[places[function.name].start.line], span(function)[1]
        changes = [new for kind, _, operator in mutation_operators if isinstance(node, kind) for new in operator(node)]
        for new in [*changes, *_slips(node, above[-1])]:
            code = tree.code_for_node(new)
            if isinstance(node, cst.Match):  # The one whole block that is replaced. It is printed without its indent.
                code = indent(code, " " * (len(text[start:end].lstrip("\n")) - len(text[start:end].lstrip())))
            source = text[first:start] + code + text[end:last]
            name = f"{module.removeprefix('certify.')}.{title}: {_change(text[first:last], source)}"
            seen[name] += 1
            name += f" #{seen[name]}" * (seen[name] > 1)
            dropped = _callee(node.value) if isinstance(node, cst.Expr) else ""
            loose = "zip" in within and source.count("strict=True") < text[first:last].count("strict=True")
            around = within | frozenset(_arguments(node, new, above))
            yield Mutant(name, module, title, source, lines, around, "strict=True" if loose else dropped)
