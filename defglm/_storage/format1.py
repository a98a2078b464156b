"""Opening pickles of format 1, which name private modules that no longer exist.

Importing this registers those modules. Their private classes only hold attributes,
from which `from_format1` builds today's objects.
"""

import sys
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor

from .._families import get_family
from .._input.design import Design
from .._input.formulas import factors, syntax
from .._input.formulas.slots import Slots
from .._input.model import Known
from .._input.plain import pack
from .._linalg.arrow import Arrow
from .._report.effects import Predictor
from .._report.fitted import Fitted
from .._report.summary import Summary
from .._types import Deferred
from . import earlier

_OLD_CLASSES = {
    "_design": ("Curve", "Design", "_Parametric"),
    "_distributions": (),
    "_effects": ("Predictor",),
    "_estimator": (),
    "_formula": ("Smooth",),
    "_inference": ("Posterior",),
    "_loss": (),
    "_model": ("Known", "Model"),
    "_search": (),
    "_splines": ("Spline",),
    "_summary": (),
}


def _public(name: str) -> Any:
    """A public class or function is the one of today."""
    package = sys.modules["defglm"]
    if name not in getattr(package, "__all__", ()):
        raise AttributeError(name)
    return getattr(package, name)


class _OldSummary:
    def __setstate__(self, state: dict[str, Any]) -> None:
        columns = ["predictor", "term", "edf", "statistic", "p_value"]
        self.__class__ = Summary  # type: ignore[assignment]
        self.__setstate__(state | {"terms": pd.DataFrame(columns=columns)})


def _register() -> None:
    for suffix, names in _OLD_CLASSES.items():
        path = f"defglm.{suffix}"  # two of them are packages again today
        module = sys.modules.setdefault(path, ModuleType(path))
        vars(module)["__getattr__"] = _public
        for name in names:
            setattr(module, name, type(name, (), {"__module__": module.__name__}))
    vars(sys.modules["defglm._summary"])["Summary"] = _OldSummary


_register()


def from_format1(state: dict[str, Any]) -> dict[str, Any]:
    """Today's attributes. Only a fitted estimator's have changed."""
    if "_predictors" not in state:
        return state
    state = dict(state)
    known = vars(state.pop("_model").known)
    olds = state.pop("_predictors")
    predictors = list(map(_predictor, olds))
    estimates = (
        earlier.estimate(
            new,
            old.coef,
            earlier.covariance(Arrow.of(old.posterior.covariance), None),
            old.posterior.ridge,
        )
        for new, old in zip(predictors, olds, strict=True)
    )
    state["_fitted"] = Fitted(
        known=Known(**known | {"family": get_family(known["family"].name)}),
        predictors=predictors,
        columns=state.pop("_columns"),
        noise=state.pop("_noise"),
        true_mean=state.pop("_exact"),
        total_weight=state.pop("_total_weight"),
        warnings=state.pop("_cautions"),
        inference=Deferred.of(earlier.inference(*estimates)),
        predictive=Deferred.of(None),
        penalty=Deferred.of("auto"),
        plug_in_score=True,
    )
    return state


def _predictor(old: Any) -> Predictor:
    design, posterior = _design(old.design), old.posterior
    return Predictor(
        name=old.name,
        scale=old.scale,
        design=design,
        coef=old.coef,
        edf=posterior.edf,
        centre=old.centre,
        smoothing=np.full(len(design.penalties), np.nan),  # only re() reads it
    )


def _design(old: Any) -> Design:
    terms: list[Any] = [{"kind": "linear", "coding": _coding(old._parametric)}]
    for number, (smooth, by) in enumerate(old._smooths, start=1):
        name = next(curve.name for curve in old.curves if curve.term == number)
        feature = {
            "source": smooth._source,
            "tokens": smooth._tokens,
            "text": [],
            "learnt": pack(smooth._state),
        }
        terms.append(
            {
                "kind": "s",
                "label": name.removesuffix(f":{by.names[0]}") if by else name,
                "by": by and _coding(by),
                "features": [feature],
                "splines": [vars(smooth.spline)],
            }
        )
    return Design.from_state(terms)


def _structure(old: Any) -> list[tuple[list[str], int, list[Any]]]:
    """Each term's factors, number of columns and products."""
    if old._spec is None:  # an intercept and plain numeric columns
        columns = [([t], 1, [(((t, False),), 1)]) for t in old._tokens]
        return [(["1"], 1, [((), 1)])] * old._constant + columns
    return [
        (
            [factor.expr for factor in row.term.factors],
            len(row.columns),
            [
                (tuple((f.factor.expr, f.reduced) for f in p.factors), p.scale)
                for p in row.scoped_terms
            ],
        )
        for row in old._spec.structure
    ]


def _coding(old: Any) -> dict[str, Any]:
    products: list[Any] = []
    layout, start = [], 0
    for exprs, width, own in _structure(old):
        layout.append((exprs, start, start + width))
        products, start = products + own, start + width
    levels = {token: index.tolist() for token, index in old._levels.items()}
    sources, contrasts = {}, []
    for expr, reduced in dict.fromkeys(p for parts, _ in products for p in parts):
        bare = [t for t in levels if expr == f"C({t})" and t not in old._numeric]
        column = expr if expr in old._tokens else next(iter(bare), None)
        tokens = [column] if column else syntax.columns_read(expr, old._tokens)
        rule, own_levels = _categories(old, expr, tokens)
        sources[expr] = {
            "expr": expr,
            "tokens": tokens,
            "column": column,
            "learnt": {} if column else dict(old._spec.transform_state),
            "levels": own_levels,
        }
        if own_levels is not None:
            contrasts.append(((expr, reduced), *_contrast(rule, own_levels, reduced)))
    absent: dict[str, list[Any]] = {token: [] for token in levels}
    return pack(
        {
            "names": old.names,
            "layout": layout,
            "products": products,
            "columns": {
                "levels": levels,
                "absent": absent,
                "numeric": sorted(old._numeric),
            },
            "sources": list(sources.values()),
            "contrasts": contrasts,
        }
    )


def _categories(old: Any, expr: str, tokens: list[str]) -> tuple[Any, Any]:
    """A factor's contrasts and levels, or two Nones if it is numeric."""
    kind, learnt = old._spec.encoder_state[expr] if old._spec else (None, None)
    if kind is not Factor.Kind.CATEGORICAL:
        return None, None
    if learnt:
        return learnt["contrasts"].contrasts, list(learnt["categories"])
    # hashed() stored nothing, but declares the same for any row.
    row = {t: pd.Series(old._levels.get(t, [1.0])[:1]) for t in tokens}
    values = syntax.evaluate(expr, row, dict(old._spec.transform_state))
    rule, levels = factors.declaration(values)
    return rule, list(levels)


def _contrast(rule: Any, levels: list[Any], reduced: bool) -> tuple[Any, ...]:
    """formulaic gave no column to a level whose name starts with two underscores."""
    slots, suffixes = factors.contrast(rule, levels, reduced)
    hidden = [f"{x}]" for x in levels if isinstance(x, str) and x.startswith("__")]
    lost = {f"[{mark}{x}" for x in hidden for mark in ("", "T.", "S.", "H.", "D.")}
    if lost:
        slots = Slots.packed(slots.toarray()[:, [s not in lost for s in suffixes]])
    return slots[:3]
