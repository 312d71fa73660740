"""A value of a problem at its path, read as a table, a number, a vector or a matrix."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from math import inf, prod
from typing import Any, NoReturn

from certify.errors import EmptySet, Invalid
from certify.format.document import Node
from certify.format.numbers import parse_number
from certify.limits import MAX_ROWS
from tubecert.read.limits import MAX_CELLS
from tubecert.read.numbers import counted, kind, number_text
from tubecert.read.sources import OpenFile, Sources
from tubecert.read.tables.table import only_table
from tubecert.trusted.terminal import Detail

Row = list[str]


class WrongSize(Invalid):
    """A vector or matrix does not fit the rest of the problem."""


@contextmanager
def sized(rule: str) -> Iterator[None]:
    """Add to a refusal of a size the rule that the expected size comes from."""
    try:
        yield
    except WrongSize as error:
        raise Invalid(f"{error}{'' if str(error).endswith('?') else '.'} Here {rule}") from None


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def plain(value: Any) -> Any:
    """An array, a frame, a sparse matrix or a tuple as a list; anything else as it is."""
    if type(value) in (str, list, float):
        return value
    if isinstance(shape := getattr(value, "shape", None), tuple) and prod(size or 1 for size in shape) > MAX_CELLS:
        raise Invalid(f"an array of shape {shape} is over the limit of {MAX_CELLS} entries")
    if hasattr(value, "to_numpy"):
        value = value.to_numpy(dtype=object)
    if hasattr(value, "toarray"):
        value = value.toarray()
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, tuple | range) else value


def infinite_sign(value: Any) -> int:
    """1 for +∞, −1 for −∞, else 0."""
    if isinstance(value, str):
        return {"inf": 1, "+inf": 1, "-inf": -1}.get(value.strip().lower().replace("infinity", "inf"), 0)
    return {inf: 1, -inf: -1}.get(value, 0) if type(value) is float else 0


@dataclass(frozen=True)
class ProblemField:
    """A value as the user wrote it, with its `path` in the problem for messages, and the files that it may point to."""

    value: Any
    path: str
    sources: Sources

    @property
    def place(self) -> str:
        """The path as a note gives it."""
        return self.path.removeprefix("problem.")

    def fail(self, reason: str, kind: type[Invalid] = Invalid) -> NoReturn:
        raise kind(f"{self.path}: {reason}")

    def note(self, remark: str) -> None:
        self.sources.notes.append(f"{self.place}: {remark}")

    def detail(self, remark: str) -> None:
        """A note that a verdict repeats, or that nobody has to act on."""
        self.sources.notes.append(Detail(f"{self.place}: {remark}"))

    def warn(self, warning: str) -> None:
        self.sources.warn(f"{self.place}: {warning}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this path before the message of a refusal."""
        try:
            yield
        except Invalid as error:
            self.fail(str(error))

    def holding(self, value: Any, step: str = "") -> "ProblemField":
        """Another value, at this path or one `step` below it."""
        return ProblemField(value, self.path + step, self.sources)

    def quietly(self) -> "ProblemField":
        """The same value for a first look, which leaves no notes."""
        silent = copy(self.sources)
        silent.notes, silent.leftovers = [], []
        return ProblemField(self.value, self.path, silent)

    def table(self, *keys: str, needs: tuple[str, ...] = ()) -> dict[str, "ProblemField"]:
        """The entries, in the order of `keys`. An entry that is None counts as left out."""
        if not isinstance(self.value, Mapping):
            self.fail(f"expected a table, not {kind(self.value)}")
        Node({str(key): None for key in self.value}, self.path).only(*keys)
        found = {key: self.holding(self.value[key], f".{key}") for key in keys if self.value.get(key) is not None}
        for key in needs:
            if key not in found:
                self.fail(f"{key!r} is missing")
        return found

    def items(self) -> list["ProblemField"]:
        """The entries of a list. Anything else is a list of one."""
        with self.blamed():
            value = plain(self.value)
        if not isinstance(value, list):
            return [self]
        if len(value) > MAX_ROWS:
            self.fail(f"{len(value)} entries are over the limit of {MAX_ROWS}")
        return [self.holding(entry, f"[{index}]") for index, entry in enumerate(value)]

    def text(self) -> str:
        value = os.fspath(self.value) if isinstance(self.value, os.PathLike) else self.value
        if not isinstance(value, str) or not value.strip():
            self.fail(f"expected a name, not {kind(value)}")
        if any("\ud800" <= character <= "\udfff" for character in value):
            self.fail("holds half a surrogate pair, which is not Unicode text")
        return str(value)

    def choice(self, *options: str) -> str:
        """One of the options, whatever its letter case."""
        written = self.value.strip().lower().replace("’", "'") if isinstance(self.value, str) else None
        for option in options:
            if option.lower() == written:
                return option
        self.fail(f"expected {' or '.join(map(repr, options))}, not {kind(self.value)}")

    def flag(self) -> bool:
        value = plain(self.value)
        return value if isinstance(value, bool) else self.fail(f"expected true or false, not {kind(value)}")

    def number(self) -> str:
        return self.vector(1)[0]

    def whole(self, least: int, most: int) -> int:
        value = parse_number(self.number())
        if value.q != 1 or not least <= value <= most:
            self.fail(f"expected a whole number from {least} to {most}")
        return int(value.p)

    @property
    def is_reference(self) -> bool:
        return isinstance(self.value, Mapping) and ("file" in self.value or "variable" in self.value)

    def reference(self) -> tuple[OpenFile, str | None]:
        """The file and the variable that this table points to."""
        keys = self.table("file", "variable", needs=("file",))
        name, variable = keys["file"].text(), keys["variable"].text() if "variable" in keys else None
        with self.blamed():
            return self.sources.open(name), variable

    def resolved(self) -> "ProblemField":
        """This value as lists; for a reference, the numbers in its file."""
        if not self.is_reference:
            with self.blamed():
                return self.holding(plain(self.value))
        source, variable = self.reference()
        with self.blamed():
            if source.archive is not None:
                path = source.archive.array_path(variable)
                source.used.add(path)
                return self.holding(plain(source.archive.array(path)))
            # Where a file has only one table, `variable` is free to name a column.
            sheet, column = (variable, None) if source.format.has_sheets else (None, variable)
            table = only_table(source.tables(sheet))
            numbers = table.matrix(column)
        self.note(f"{len(numbers)} by {len(numbers[0])} numbers from {table.described()}")
        return self.holding(numbers)

    def grid(self) -> tuple[list[list[Any]], bool]:
        """The entries row by row, and whether they were written flat: as one number or one list."""
        value = self.resolved().value
        if not isinstance(value, list):
            return [[value]], True
        if len(value) > MAX_ROWS:
            self.fail(f"{len(value)} entries are over the limit of {MAX_ROWS}")
        with self.blamed():
            rows = [plain(row) for row in value]
        if not any(isinstance(row, list) for row in rows):
            return [rows], True
        for index, row in enumerate(rows):
            if not isinstance(row, list) or len(row) != len(rows[0]):
                self.fail(f"rows [0] and [{index}] differ in length")
        if len(rows) * len(rows[0]) > MAX_CELLS:
            self.fail(f"is over the limit of {MAX_CELLS} entries")
        return rows, False

    def numbers(self, entries: list[Any], step: str = "", *, infinite: bool = False) -> Row:
        """With `infinite`, the entries "inf" and "-inf" may come back."""
        texts: Row = []
        try:
            for entry in entries:
                if infinite and (sign := infinite_sign(entry)):
                    texts.append("inf" if sign > 0 else "-inf")
                else:
                    texts.append(number_text(entry))
        except Invalid as error:
            index = f"[{len(texts)}]" if step or len(entries) > 1 else ""
            self.holding(None, step + index).fail(str(error))
        return texts

    def vector(self, *sizes: int, spread: bool = False, infinite: bool = False) -> Row:
        """A row or a column of one of `sizes`. With `spread`, a bare number stands for each of `sizes[0]` entries."""
        rows, _ = self.grid()
        if len(rows) > 1 and len(rows[0]) != 1:
            self.fail(f"is a {len(rows)} by {len(rows[0])} matrix, expected a list of numbers")
        texts = self.numbers([entry for row in rows for entry in row], infinite=infinite)
        if spread and len(texts) == 1 and not isinstance(plain(self.value), list):
            return texts * sizes[0]
        if sizes and len(texts) not in sizes:
            expected = " or ".join(map(str, sorted(set(sizes))))
            raise WrongSize(f"{self.path}: has {counted(len(texts), 'number')}, expected {expected}")
        return texts

    def matrix(self, height: int | None, *widths: int) -> list[Row]:
        """A matrix of one of `widths`, or of any. A vector may lie either way where only one way fits."""
        rows, flat = self.grid()
        if flat and height is None and widths[:1] == (1,) and rows[0]:
            rows = [[entry] for entry in rows[0]]  # Points on a line, even if one longer point would fit too.
        shape = f"{len(rows)} by {len(rows[0])}"

        def fits(count: int, width: int) -> bool:
            return height in (None, count) and (width in widths or not widths)

        if not rows[0]:
            self.fail("is empty", EmptySet)
        if not fits(len(rows), len(rows[0])):
            turned = fits(len(rows[0]), len(rows))
            is_vector = flat or (height is not None and 1 in (len(rows), len(rows[0])))
            if not (turned and is_vector):
                wanted = [counted(height, "row")] if height else []
                wanted += [" or ".join(counted(width, "column") for width in sorted(set(widths)))] if widths else []
                hint = "; is it transposed?" if turned else ""
                raise WrongSize(f"{self.path}: is {shape}, expected {' and '.join(wanted)}{hint}")
            rows = [list(row) for row in zip(*rows, strict=True)]
        return [self.numbers(row, f"[{index}]") for index, row in enumerate(rows)]

    def square(self, *sizes: int) -> list[Row]:
        rows = self.matrix(None, *sizes)
        return rows if len(rows) == len(rows[0]) else self.fail(f"is {len(rows)} by {len(rows[0])}, and not square")


# The entries of one table of a problem, by their keys.
Keys = dict[str, ProblemField]
