"""The Python inside a formula: its names, what it reads, and its evaluation."""

import ast
import builtins
import keyword
import re
from collections.abc import Container
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS

from ..._checks import listing
from ..values import ONE_AT_A_TIME

SPECIAL = ("s", "te", "re")
# formulaic's exp10 is x ** 10, and its lag reads other rows.
_FUNCTIONS = sorted(
    {*SPECIAL, *(name for name, value in TRANSFORMS.items() if callable(value))}
    - {"exp10", "lag", "contr", "Q"}
)
_CONSTANTS = {
    *("np", "contr", "int", "float", "str", "bool"),
    *("Diff", "Helmert", "Poly", "Sum", "Treatment"),
}
_ROW_WISE = {
    *_FUNCTIONS,
    *("abs", "np.clip", "np.round", "np.where"),
    *(f"np.{name}" for name, f in vars(np).items() if isinstance(f, np.ufunc)),
} - {"np.matmul", "np.matvec", "np.vecdot", "np.vecmat"}
_ACROSS_ROWS = (
    ast.Subscript | ast.MatMult | ast.comprehension | ast.In | ast.NotIn | ast.Starred
)
_NAMES = re.compile(
    r"""`(?P<ticked>[^`]*)`
    | \bQ\(\s*(?P<quote>['"])(?P<quoted>.*?)(?P=quote)\s*\)
    | '[^']*' | "[^"]*"
    | (?P<bare>(?:[\w.]|[^\x00-\x7f\s])+)""",
    re.VERBOSE,
)


def token(name: str) -> str:
    """A column's name as an identifier that Python and formulaic leave alone.

    They would confuse `a b` with a_b, `1` with the intercept, and the two Unicode mus.
    """
    plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if plain else f"_name_{name.encode().hex()}_"


def shown(text: str) -> str:
    """The text with its columns' own names back in place."""
    return re.sub(
        r"_name_((?:[0-9a-f]{2})*)_", lambda m: bytes.fromhex(m[1]).decode(), text
    )


def _replace_name(match: re.Match[str]) -> str:
    for name in match.group("ticked", "quoted"):
        if name is not None:
            return token(name)
    bare = match["bare"]
    return token(bare) if bare and not bare.isascii() else match[0]


def tokenised(formula: str) -> str:
    return _NAMES.sub(_replace_name, formula)


def bare_words(formula: str) -> set[str]:
    """What stands outside quotes and backticks."""
    return {match["bare"] for match in _NAMES.finditer(formula) if match["bare"]}


def cause(error: Exception) -> str:
    """formulaic's message, without its coloured copy of the formula."""
    return shown(str(error).split("\n\n")[0])


@lru_cache(maxsize=512)
def tree(source: str) -> ast.expr:
    return ast.parse(source, mode="eval").body


def function(node: ast.AST) -> str | None:
    """The f in ``f(...)``."""
    return getattr(node.func, "id", None) if isinstance(node, ast.Call) else None


def is_mapping(node: ast.AST) -> bool:
    """Whether the node is ``x.map(...)`` or ``x.apply(...)``."""
    method = getattr(node.func, "attr", None) if isinstance(node, ast.Call) else None
    return method in ("map", "apply")


@lru_cache(maxsize=512)
def _names(source: str) -> dict[str, bool]:
    """The free names in the source, and whether each must be a column."""
    nodes = list(ast.walk(tree(source)))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    for call in calls:
        name, where = function(call), f"In {shown(source)!r}"
        if name in SPECIAL and call is not nodes[0]:
            raise ValueError(f"{where}, {name}() cannot be inside another function.")
        if name and name not in _FUNCTIONS and not hasattr(builtins, name):
            raise ValueError(
                f"{where}, the function {shown(name)!r} is unknown; choose from "
                f"{listing(_FUNCTIONS)}, or NumPy's, such as np.sqrt."
            )
    called = {id(call.func) for call in calls}
    used = [n for n in nodes if isinstance(n, ast.Name) and id(n) not in called]
    others = _CONSTANTS | {node.arg for node in nodes if isinstance(node, ast.arg)}
    others |= {node.id for node in used if isinstance(node.ctx, ast.Store)}
    mapped = [call.args[0] for call in calls if is_mapping(call) and call.args]
    others |= {getattr(f, "id", "") for f in mapped} & {*vars(builtins), *_FUNCTIONS}
    return {node.id: node.id not in others for node in used}


def columns_read(source: str, table: Container[str]) -> list[str]:
    """The tokens of the columns. formulaic's own list misses those in poly()."""
    return [name for name, must in _names(source).items() if must or name in table]


@lru_cache(maxsize=512)
def is_row_wise(source: str) -> bool:
    """Whether the source is sure to compute each row from that row alone."""
    for node in ast.walk(tree(source)):
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            if name not in _ROW_WISE and not name.startswith("contr."):
                return False
        elif isinstance(node, ast.Attribute):
            of_date = "dt" in (node.attr, getattr(node.value, "attr", None))
            if not (of_date or getattr(node.value, "id", None) in ("np", "contr")):
                return False
        elif isinstance(node, _ACROSS_ROWS):
            return False
    return True


class Declared(NamedTuple):
    """The options of C(), which formulaic's own would hide in a closure."""

    contrasts: Any = None
    levels: Any = None


def _categorical(
    data: Any,
    contrasts: Any = None,
    *,
    levels: Any = None,
    spans_intercept: bool = True,
) -> Any:
    options: Any = Declared(contrasts, levels)
    return FactorValues(
        data, kind="categorical", spans_intercept=spans_intercept, encoder=options
    )


def _hashed(data: Any, levels: int, contrasts: Any = None, **options: Any) -> Any:
    codes = TRANSFORMS["hashed"](data, levels, **options)
    spans = codes.__formulaic_metadata__.spans_intercept
    return _categorical(codes, contrasts, levels=range(levels), spans_intercept=spans)


_SCOPE = TRANSFORMS | {"C": _categorical, "hashed": _hashed}


@lru_cache(maxsize=512)
def _compiled(source: str) -> CodeType:
    """The source, with each stateful transform given its entry in ``__learnt__``.

    formulaic's evaluation does the same, but compiles anew at each call.
    """
    code = ast.parse(source, mode="eval")
    stateful = [
        (node, ast.unparse(node))
        for node in ast.walk(code)
        if isinstance(node, ast.Call)
        and hasattr(_SCOPE.get(function(node) or ""), "__is_stateful_transform__")
    ]
    for call, key in stateful:
        entry = ast.parse(f"__learnt__.setdefault({key!r}, {{}})", mode="eval").body
        call.keywords.append(ast.keyword("_state", entry))
    return compile(ast.fix_missing_locations(code), "<formula>", "eval")


# pandas deprecates these spellings, but a formula that uses them must keep working.
_DATE_PARTS = {
    "dayofyear": "day_of_year",
    "dayofweek": "day_of_week",
    "weekday": "day_of_week",
    "daysinmonth": "days_in_month",
}


def evaluate(source: str, columns: dict[str, Any], state: dict[str, Any]) -> Any:
    """The first call fills `state` with what center(), poly() and the like learn."""
    code = source
    for old, new in _DATE_PARTS.items():
        code = re.sub(rf"\.dt\.{old}\b", f".dt.{new}", code)
    try:
        with ONE_AT_A_TIME, np.errstate(all="ignore"):  # the caller reports bad rows
            return eval(_compiled(code), _SCOPE | columns | {"__learnt__": state})
    except Exception as error:  # the source is the user's, and may raise anything
        raise ValueError(f"Cannot evaluate {shown(source)!r}: {cause(error)}") from None


def unwrapped(values: Any) -> Any:
    return values.__wrapped__ if isinstance(values, FactorValues) else values
