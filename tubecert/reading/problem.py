"""A problem file or mapping, normalised to the problem of a certificate."""

import csv
import hashlib
import json
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from certify.document import Node
from certify.problem import Problem, read_problem
from tubecert.reading.files import read_bytes, read_text
from tubecert.reading.numbers import number_text


@dataclass(frozen=True)
class Loaded:
    document: dict[str, Any]
    problem: Problem
    notes: list[str]
    rows: Sequence[str]


def _plain(value: Any, key: str = "") -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(entry, name) for name, entry in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value if isinstance(value, str | bool) or key == "max_facets" else number_text(value)


def load_problem(source: str | os.PathLike[str] | Mapping[str, Any]) -> Loaded:
    folder = Path()
    if isinstance(source, Mapping):
        raw = source
    else:
        folder, text = Path(source).parent, read_text(source)
        raw = (json if text.lstrip().startswith("{") else tomllib).loads(text, parse_float=str)
    document = _plain(raw)
    data = document.get("data")
    if data is not None and "samples" not in data:
        if "file" in data:
            path = folder / data["file"]
            document["sources"] = {data["file"]: hashlib.sha256(read_bytes(path)).hexdigest()}
            names = data["states"] + data.get("inputs", [])
            run = [[row[name] for name in names] for row in csv.DictReader(read_text(path).splitlines())]
        else:
            X, U = data["states"], data["inputs"]
            run = [x + u for x, u in zip(X, [*U, []], strict=False)]
            data["states"] = [f"x{i + 1}" for i in range(len(X[0]))]
            data["inputs"] = [f"u{i + 1}" for i in range(len(U[0]))]
        data["samples"] = [[*run[:-1], run[-1][: len(data["states"])]]]
    problem = read_problem(Node(document, "problem"))
    count = sum(problem.log.runs) if problem.log else 0
    return Loaded(document, problem, [], [f"sample {i + 1}" for i in range(count)])
