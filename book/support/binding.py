"""Binds what a chapter shows to what it derives.

A `Page` reads the chapter's own text. So a formula or a number is written once, where
the reader sees it, and that very text is what the code checks or uses.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

import sympy as sp

from .latex import RELATIONS, SEPARATORS, BigO, FormulaError, Reader
from .theory import SYMBOLS, same

Meanings = Mapping[str, Any]
NONE: Meanings = MappingProxyType({})

TEXT = Path(__file__).resolve().parents[1] / "text"
_CODE_CELL = re.compile(r"^(`{3,})\{code-cell\}.*?^\1$", re.M | re.S)
_DISPLAY = re.compile(r"\$\$(.*?)\$\$(?: *\(([\w-]+)\))?", re.S)
_QUOTED = r"(\$[^$]+\$|[-−]?\d+(?:,\d{3})*(?:\.\d+)?)"
# Formulas, code, links, directives and references to parts of the paper, whose digits
# are not results.
_NOT_PROSE = re.compile(
    r"\A---.*?---|\$\$.*?\$\$(?: *\([\w-]+\))?|\$.*?\$|`.*?`|\[[^][]*\]\([^)]*\)"
    r"|:(?:label|class): \S+|\{solution\} \S+|\([\w-]+\)="
    r"|(?:Sections?|Appendix|Figures?|Tables?|[Ee]quations?|Theorem|Algorithm)"
    r" (?:A\.)?[\d.]+(?:(?:,| and| to) (?:A\.)?[\d.]+)*|95% (?=interval|band)"
)
_NUMBER = re.compile(r"(?<![\w.])(?:\d+(?:[.,]\d+)+|\d\d+|\d(?=%))")
_ORDER = {"<": sp.Lt, ">": sp.Gt, r"\le": sp.Le, r"\ge": sp.Ge}


class Page:
    """The prose of book/text/NAME.md, with meanings that hold throughout it."""

    def __init__(
        self, name: str, meanings: Meanings = NONE, folder: Path = TEXT
    ) -> None:
        self.path = folder / f"{name}.md"
        self.meanings = {**SYMBOLS, **meanings}
        self.bound: set[str] = set()
        self._patterns: set[str] = set()  # of the phrases that were looked up

    @property
    def prose(self) -> str:
        """Read afresh, so that a cell sees an edit as soon as it is saved."""
        text = self.path.read_text(encoding="utf-8")
        return " ".join(_CODE_CELL.sub("", text).split())

    @property
    def equations(self) -> dict[str, str]:
        return {label: latex for latex, label in _DISPLAY.findall(self.prose) if label}

    @property
    def unbound(self) -> set[str]:
        return set(self.equations) - self.bound

    def _reader(self, label: str, meanings: Meanings) -> Reader:
        if label not in self.equations:
            raise FormulaError(f"no equation has the label {label}")
        self.bound.add(label)
        return Reader(self.equations[label], {**self.meanings, **meanings})

    def check(
        self, label: str, meanings: Meanings = NONE, equal: Callable[..., bool] = same
    ) -> None:
        """Assert every relation of a numbered equation, given what its pieces mean.

        Both sides of ``=`` must be equal. For a bound, a limit or an approximation,
        give the left side together with its sign, as in ``{"R \\le": derived}``, and
        the right side must equal what was derived.
        """
        reader = self._reader(label, meanings)
        seen: set[tuple[Any, ...]] = set()

        def require(left: Any, sign: str, right: Any) -> None:
            if (key := (sp.sympify(left), sign, sp.sympify(right))) in seen:
                return
            seen.add(key)
            left, right = (_opaque_orders(side) for side in (left, right))
            if not (equal(left, right) if sign == "=" else _proved(left, sign, right)):
                raise FormulaError(f"{label} says that\n{left}\n{sign}\n{right}")

        while True:
            for _ in reader.index_values():
                if (left := reader.piece(ends_in_relation=True)) is not None:
                    sign = "="
                else:
                    left, sign = reader.expression(), reader.take(*RELATIONS)
                    if not sign:
                        raise reader.error(f"{label} needs a relation")
                while sign:
                    right = reader.expression()
                    require(left, sign, right)
                    left, sign = right, reader.take(*RELATIONS)
            if not reader.take(*SEPARATORS) or not reader.peek():
                return reader.expect("")

    def define(self, label: str, left: str, meanings: Meanings = NONE) -> Any:
        """The right side of a numbered definition, ``left = ...``, to compute with.

        For another relation than ``=``, end `left` with its sign.
        """
        start = left if left.endswith(RELATIONS) else f"{left} ="
        reader = self._reader(label, {**meanings, start: 0})
        if reader.piece(ends_in_relation=True) is None:
            raise reader.error(f"{label} does not define {left}")
        value = reader.expression()
        reader.take(",")
        reader.expect("")
        return value

    def shown(self, label: str, left: str, meanings: Meanings = NONE) -> Any:
        """One right side of an equation that has been checked, as the page has it."""
        if label in self.unbound:
            raise FormulaError(f"check {label} first")
        reader = self._reader(label, {**meanings, f"{left} =": 0})
        while reader.piece(ends_in_relation=True) is None:
            if not reader.take(reader.peek()):
                raise FormulaError(f"{label} has no left side {left}")
        return reader.expression()

    def conditions(self, label: str, meanings: Meanings = NONE) -> Any:
        """A numbered rule, such as ``a < 5 \\text{or} b < 1``, as a sympy condition."""
        reader, rule, join = self._reader(label, meanings), sp.false, r"\text{or}"
        while join:
            left, sign = reader.expression(), reader.take(*_ORDER)
            if not sign:
                raise reader.error(f"{label} needs an inequality")
            part = _ORDER[sign](left, reader.expression())
            rule = rule | part if join == r"\text{or}" else rule & part
            join = reader.take(r"\text{or}", r"\text{and}")
        reader.expect("")
        return rule

    def _find(self, phrase: str) -> list[str]:
        pattern = _QUOTED.join(map(re.escape, " ".join(phrase.split()).split("{}")))
        self._patterns.add(pattern)
        found = {match.groups() for match in re.finditer(pattern, self.prose)}
        if len(found) != 1:
            raise FormulaError(f"the text has {len(found)} readings of {phrase!r}")
        return [re.sub(r"\$|,(?=\d{3})", "", piece) for piece in found.pop()]

    def quoted(self, phrase: str, meanings: Meanings = NONE) -> Any:
        """The number or inline formula that stands at ``{}`` in a phrase of the prose.

        Several ``{}`` give a list.
        """
        values = []
        for latex in self._find(phrase):
            reader = Reader(latex, {**self.meanings, **meanings})
            values.append(reader.expression())
            reader.expect("")
        return values[0] if len(values) == 1 else values

    def says(self, phrase: str, *values: Any) -> None:
        """Assert that the prose has these values at its ``{}``, to the digits shown."""
        for shown, value in zip(self._find(phrase), values, strict=True):
            digits = len(shown.partition(".")[2])
            if float(shown.replace("−", "-")) != round(float(value), digits):
                raise FormulaError(f"{phrase!r} has {shown}, but we found {value}")

    def done(self) -> None:
        """Assert that every display, and every number in the prose, was checked.

        Whole numbers of one digit are exempt, unless they are percentages.
        """
        unnumbered = [
            f"the unnumbered display {latex.strip()[:40]}"
            for latex, label in _DISPLAY.findall(self.prose)
            if not label
        ]
        if missed := [*sorted(self.unbound), *unnumbered, *self._unbound_numbers()]:
            raise FormulaError(f"never checked: {', '.join(missed)}")

    def _unbound_numbers(self) -> list[str]:
        """Each number that no looked-up phrase covers, with the words around it."""
        prose = self.prose
        covered = [match.span() for match in _NOT_PROSE.finditer(prose)]
        for pattern in self._patterns:
            for match in re.finditer(pattern, prose):
                covered += [match.span(i + 1) for i in range(len(match.groups()))]
        return [
            repr(prose[max(match.start() - 20, 0) : match.end() + 20])
            for match in _NUMBER.finditer(prose)
            if not any(start <= match.start() < end for start, end in covered)
        ]


def _opaque_orders(side: Any) -> Any:
    """sympy's O() would swallow a wrong term of higher order, so make it a symbol."""
    order = side.getO() if isinstance(side, sp.Expr) else None
    return side if order is None else side.removeO() + BigO(order.expr)


def _proved(left: sp.Expr, sign: str, right: sp.Expr) -> bool:
    """Whether sympy can see an inequality, as it stands or between logarithms."""
    pairs = [(left, right)]
    if left.is_positive and right.is_positive:
        pairs.append((sp.expand_log(sp.log(left)), sp.expand_log(sp.log(right))))
    return sign in _ORDER and any(_ORDER[sign](a - b, 0) is sp.true for a, b in pairs)
