"""The parts of our formula language that formulaic lacks, rewritten into its own."""

import re
from collections.abc import Callable

from formulaic import Formula

from ..values import warn
from .syntax import shown

_QUOTED = r"""'[^']*'|"[^"]*\""""
_NAME = r"\s*[A-Za-z_]\w*(?:\.dt\.\w+)?\s*"
_GROUPINGS = re.compile(rf"{_NAME}(?:[:/*]{_NAME})+")
_BAR = re.compile(r"\(([^()|]*)\|\|?([^()|]*)\)")


def _replace_calls(source: str, name: str, new: Callable[[str], str]) -> str:
    """Replace each ``name(argument)`` outside quotes by ``new(argument)``."""
    out, done, start, depth = [], 0, None, 0
    for match in re.finditer(rf"{_QUOTED}|(?<![\w.]){name}\(|[()]", source):
        if start is None:
            if match[0] == f"{name}(":
                start, depth = match, 1
        elif match[0].endswith("("):
            depth += 1
        elif match[0] == ")" and not (depth := depth - 1):
            out += [
                source[done : start.start()],
                new(source[start.end() : match.start()]),
            ]
            done, start = match.end(), None
    return "".join([*out, source[done:]])


def expand_groupings(source: str) -> str:
    """``re(a:b)`` becomes ``re(a, b)``, and ``re(a/b)`` becomes
    ``re(a) + re(a, b)``."""

    def expand(argument: str) -> str:
        if re.fullmatch(rf"{_NAME}(?:,{_NAME})+", argument):
            raise ValueError(
                f"Write re({shown(argument)}) as re(group):x for random slopes, or as "
                "re(a:b) for an effect of each combination."
            )
        if not _GROUPINGS.fullmatch(argument):
            return f"re({argument})"
        terms = [[f.expr for f in term.factors] for term in Formula(f"0 + {argument}")]
        return "(" + " + ".join(f"re({', '.join(term)})" for term in terms) + ")"

    return _replace_calls(source, "re", expand)


def question_sums(source: str) -> None:
    for argument in re.findall(rf"(?<![\w.])re\(({_NAME}(?:\+{_NAME})+)\)", source):
        warn(
            f"re({shown(argument)}) groups the rows by the sum of those columns. For "
            "an effect of each, write re(a) + re(b); if the sum is meant, re(I(a + b))."
        )


def extract_fixed(source: str) -> tuple[str, list[str]]:
    """The formula without ``fixed()``, and the formulas that stood inside it."""
    inside: list[str] = []

    def unwrap(argument: str) -> str:
        inside.append(argument)
        return f"({argument})"

    return _replace_calls(source, "fixed", unwrap), inside


def refuse_r_idioms(name: str, source: str) -> None:
    """Say how to write what lme4 and R's formulas spell differently."""

    def offset(argument: str) -> str:
        raise ValueError(
            f"{name} has offset({shown(argument)}), but an offset is a parameter here: "
            "write exposure='t' for offset(log(t)), and offset='z' for offset(z)."
        )

    _replace_calls(source, "offset", offset)
    for match in _BAR.finditer(source):
        before = source[: match.start()]
        called = re.search(r"\w$", before)
        if called or before.count("(") + before.count("{") > before.count(
            ")"
        ) + before.count("}"):
            continue  # Python's "or", inside a function
        group, parts = match[2].strip(), [part.strip() for part in match[1].split("+")]
        terms = [f"re({group}):{x}" for x in parts if x not in ("0", "1")]
        terms = [f"re({group})"] * ("0" not in parts) + terms
        raise ValueError(
            shown(f"In {name}, write {' + '.join(terms)} for {match[0]}.")
            + " Random intercepts and slopes are independent of each other here."
        )
