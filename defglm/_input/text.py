"""Signs that a column of text was not meant as the factor that it would become."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from .._checks import reject
from .values import MISSING, NOT_TEXT, Labels, reject_text

# Numbers as people write them: 1,5  1 234  (3.2)  $4  12%  <0.1  '7  2e-3
_WRITTEN_NUMBER = re.compile(
    r"""[\s'"=(<>$€£¥+\u2212\u2013-]* [.,]?\d [\d.,'\u2019\s]* ([eE][+-]?\d+)?
    [\s")%$€£¥-]*""",
    re.VERBOSE,
)
_DIGIT = re.compile(r"\d")
_MONTH = r"""(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?
    |sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?)"""
_DATE_OR_TIME = re.compile(
    rf"""\d:\d\d | \b\d{{1,2}}\s?[ap]\.?m\b | \b\d{{1,2}}h\d\d\b
    | \b\d{{1,4}}([-/.])\s?\d{{1,2}}\1\s?\d{{1,4}} | \b\d{{8}}t\d{{4}}
    | \b[12]\d{{3}}[-/](0?[1-9]|1[0-2])\b | \b(0?[1-9]|1[0-2])[-/][12]\d{{3}}\b
    | ^\d\d/\d\d$ | \b[12]\d{{3}}[-\s]?[qwm]\d | \bq[1-4][-/\s]?[12]\d{{3}}
    | \d(st|nd|rd|th)?[-/.\s]*{_MONTH}(?![a-z]) | \b{_MONTH}[-/.,\s]*\d | \d年\d""",
    re.VERBOSE,
)
_QUANTITY = re.compile(
    r"""(?P<currency>(?:usd|eur|gbp|chf|jpy|cad|aud|inr|rs\.?|kr\.?|[a-z]{0,2}[$€£¥₹])\s?)?
    [<>~+\u2212-]?\s?(?P<number>\d+(?:[.,]\d+)*)
    (?P<unit>\s?(?!(?:st|nd|rd|th|to)\b)(?:[^\W\d_]|[°%'"$€£¥₹/]).{0,15})?""",
    re.VERBOSE,
)
_FEWEST_LEVELS = 3  # two values fit the same as a factor and as a number
_FEWEST_IDENTIFIERS = 8  # fewer may be a small experiment's treatments
_MANY_CODES = 30  # numbered labels, of under five rows each
_SAMPLE = 200  # levels enough to tell what most of them look like


def loosely(text: str) -> str:
    """Without differences of case, spacing, encoding or a final full stop."""
    words = unicodedata.normalize("NFKC", text).casefold().replace("\0", " ").split()
    return " ".join(words).removesuffix(".")


def check_levels(
    column: pd.Series, labels: Labels, name: str, declared: bool, rows: Any
) -> None:
    """Unless the user `declared` a factor, text must not look like numbers, nor one
    level like a misspelling of another."""
    label, codes = f"Column {name!r}", labels.codes
    text, otherwise = [str(level) for level in labels.levels], "rename one"
    if not declared:
        text, otherwise = [loosely(t) for t in text], f"write C({name})"
        if not all(text):
            reject(np.array([not t for t in text])[codes], column, label, MISSING, rows)
        numeric = [bool(_WRITTEN_NUMBER.fullmatch(t)) for t in text]
        if any(numeric) and np.array(numeric)[codes].mean() > 0.5:
            dates = all(map(_DATE_OR_TIME.search, text[:_SAMPLE]))  # as 24.12.2020
            remedy = "convert dates to numbers" if dates else NOT_TEXT
            reject_text(column, label, f"{remedy}; for a factor, {otherwise}", rows)
    if len(set(text)) < len(text):
        # Of two spellings, the rarer is more likely the slip.
        order = np.argsort(-np.bincount(codes), kind="stable")
        twin = pd.Series(text, dtype=object)[order].duplicated().sort_index()
        remedy = f"another level is spelt almost alike; merge them, or {otherwise}"
        reject(twin.to_numpy()[codes], column, label, remedy, rows)


def _are_quantities(text: list[str]) -> bool:
    found = [m for m in map(_QUANTITY.fullmatch, text) if m]
    found = [m for m in found if m["unit"] or m["currency"]]
    if (
        2 * len(found) <= len(text)
        or len({m["number"] for m in found}) < _FEWEST_LEVELS
    ):
        return False
    # Classes 1a, 1b, 2a and 3c are no quantities, but 900g and 1.2kg are.
    units = {re.sub(r"[\d.,]", "", m["unit"] or "") for m in found}
    return len(units) == 1 or any(len(unit) > 1 for unit in units)


def doubt(labels: Labels, name: str) -> str | None:
    """A warning, if the levels look like dates, quantities or identifiers."""
    count, n = len(labels.levels), len(labels.codes)
    if count < _FEWEST_LEVELS:
        return None
    sample = labels.levels[:: 1 + count // _SAMPLE]
    text = [loosely(t) for t in map(str, sample) if _DIGIT.search(t)]
    numbered = 2 * len(text) > len(sample)
    if 2 * sum(bool(_DATE_OR_TIME.search(t)) for t in text) > len(sample):
        kind, remedy = "dates or times", "convert them to numbers"
    elif numbered and _are_quantities(text):
        kind, remedy = "quantities with units", "convert them to numbers"
    elif (count >= _FEWEST_IDENTIFIERS and 2 * count > n) or (
        numbered and count >= _MANY_CODES and 5 * count > n
    ):
        kind, remedy = "identifiers", f"leave it out, or write re({name})"
    else:
        return None
    return (
        f"Column {name!r} seems to hold {kind} as text, such as {sample[-1]!r}, and "
        f"becomes a factor of {count:,} levels; {remedy}. If a factor is meant, write "
        f"C({name})."
    )
