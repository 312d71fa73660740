"""The text of a problem file, in TOML or JSON. A real number stays the text that was written."""

import json
import re
import tomllib
from typing import Any

from certify.errors import Invalid
from certify.limits import MAX_DEPTH, MAX_DIGITS

_STRING = r'("(?:[^"\\\n]|\\.)*+"?)'
_JSON_COMMENT = re.compile(_STRING + r"|//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_JSON_LAST_COMMA = re.compile(_STRING + r"|(?<![\[{,]),(?=\s*+[\]}])")
_ODD_SPACE = re.compile(_STRING + r"|('[^'\n]*+'?)|[\u00a0\u2000-\u200b\u202f\u3000]")
_HINTS = (
    (r"[“”‘’„]", 'the line has typographic quotes: type " instead'),
    (r"\\", "write a path with / in place of \\"),
    ("−", "the line has a typographic minus: type - instead"),
    (r"\[[^\]]*[0-9](?: *;| +-?[0-9])", "write a matrix as a list of rows, such as [[1, 1], [0, 1]]"),
    (r"(?<![0-9])\.[0-9]|[0-9]\.(?![0-9])", "a decimal point needs a digit on each side, as in 0.5"),
    (r"[\[,=] *-?[0-9]+/[0-9]", 'put a fraction in quotes, as in "1/3"'),
    (r"[0-9],[0-9]", "if that is a decimal comma, write a point"),
    (r"\b(?:True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"= *\[? *[A-Za-z]", "put text in double quotes"),
)


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise Invalid(f"the key {key[:40]!r} appears twice in one object")
            seen.add(key)
    return table


def parse_json(text: str) -> Any:
    options: dict[str, Any] = {"object_pairs_hook": _no_repeats, "parse_float": str, "parse_constant": str}
    try:
        return json.loads(text, **options)
    except json.JSONDecodeError:
        for leniency in (_JSON_COMMENT, _JSON_LAST_COMMA):
            text = leniency.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
        return json.loads(text, **options)


def _hint(text: str, message: str) -> str:
    place = re.search(r"line ([0-9]+)", message)
    lines = text.split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1][:500]
    return next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")


def parse_problem(text: str, name: str) -> Any:
    """The syntax is told from the text, since files get renamed."""
    if not text.isascii():
        text = _ODD_SPACE.sub(lambda match: match[1] or match[2] or " ", text)
    if not text.strip():
        raise Invalid(f"{name}: is empty")
    is_json = text.lstrip().startswith(("{", "//", "/*"))
    try:
        value = parse_json(text) if is_json else tomllib.loads(text, parse_float=lambda number: number.replace("_", ""))
    except (json.JSONDecodeError, tomllib.TOMLDecodeError) as error:
        syntax = "JSON" if is_json else "TOML"
        raise Invalid(f"{name}: is not a problem file in {syntax}: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise Invalid(f"{name}: nesting is over the limit of {MAX_DEPTH} levels") from None
    except ValueError:
        raise Invalid(f"{name}: a number is over the limit of {MAX_DIGITS} characters") from None
    except Invalid as error:
        raise Invalid(f"{name}: {error}") from None
    if not isinstance(value, dict):
        raise Invalid(f"{name}: is not a problem file in JSON: expected a table of sections, in braces")
    return value
