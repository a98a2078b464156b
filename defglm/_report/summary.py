"""A fitted model's report, as text and as HTML."""

import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from .._checks import choice
from .._families import Family
from .._input.model import PREDICTORS
from .effects import Effects


def strength_text(pair: Any) -> str:
    halves = []
    for name, values in zip(PREDICTORS, pair):
        values = np.ravel(list(values.values()) if isinstance(values, dict) else values)
        if values.any():
            extremes = values.min(), values.max()
            ends = dict.fromkeys(f"{float(f'{end:.2g}'):g}" for end in extremes)
            halves.append(f"{' to '.join(ends)} in the {name}")
    return ", ".join(halves)


def _stack(
    effects: Sequence[Effects], frames: list[pd.DataFrame], columns: str
) -> pd.DataFrame:
    filled = {
        e.predictor.name: f for e, f in zip(effects, frames, strict=True) if len(f)
    }
    return (
        pd.concat(filled)
        if filled
        else pd.DataFrame(columns=columns.split(), dtype=float)
    )


class Summary:
    """What `DEFRegressor.summary` returns. It prints as text and displays in Jupyter.

    Attributes
    ----------
    coefficients : pandas.DataFrame
        One row for each linear coefficient, indexed by predictor and column.
        ``estimate`` is the fitted value, which dropout has shrunk, and ``unshrunk`` is
        the value without that shrinkage. ``se``, the 95% interval from ``low`` to
        ``high``, and ``p_value`` all describe ``unshrunk``, so they hold for any true
        effect. An intercept includes the curves' average.
    curves : pandas.DataFrame
        The ``knots`` (or levels), ``edf``, and ``lowest`` and ``highest`` effect of
        each ``s()``, ``te()`` and ``re()``, indexed by predictor and name.
    groups : pandas.DataFrame
        For each ``re()``: the standard deviation ``sd`` of its effects, estimated by
        REML, with a 95% interval from ``low`` to ``high``, and its number of
        ``levels``.
    terms : pandas.DataFrame
        A row for each ``term`` of either ``predictor`` but the intercepts: its
        effective degrees of freedom ``edf``, and the ``statistic`` (on the chi-squared
        scale) and ``p_value`` of a test that it adds nothing to the other terms. Linear
        terms get Wald's F test, and curves and groups a score test. For a model stored
        in format 1 they are NaN.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from defglm import DEFRegressor
    >>> rng = np.random.default_rng(0)
    >>> rows = pd.DataFrame({"x": rng.random(300), "z": rng.random(300)})
    >>> y = np.sin(6 * rows.x) + rng.normal(size=300)
    >>> terms = DEFRegressor(mean="s(x) + s(z)").fit(rows, y).summary().terms
    >>> terms.query("p_value < 0.001")["term"].tolist()
    ['s(x)']
    """

    def __init__(
        self,
        facts: dict[str, str],
        effects: Sequence[Effects],
        warnings: list[str],
        gamma_note: str = Family.gamma_note,
    ) -> None:
        self._facts = {key: value for key, value in facts.items() if value}
        self._scales = {e.predictor.name: e.predictor.scale for e in effects}
        self.coefficients = _stack(
            effects,
            [e.coefficients(0.95) for e in effects],
            "estimate se low high unshrunk p_value",
        )
        self.curves = _stack(
            effects, [e.curves() for e in effects], "knots edf lowest highest shift"
        )
        self.groups = _stack(
            effects, [e.groups() for e in effects], "sd low high levels"
        )
        self.terms = pd.DataFrame(
            [row for e in effects for row in e.tests()],
            columns=["predictor", "term", "edf", "statistic", "p_value"],
        )
        table, scales = self.coefficients, " and ".join(self._scales.values())
        shrunk = np.abs(table["estimate"] - table["unshrunk"]) > 0.01 * table["se"]
        notes = {
            f"Effects are on the {scales}. {gamma_note}": scales,
            "Standard errors, intervals and p-values describe the unshrunk "
            "estimates.": shrunk.any(),
            "Curves are centred, and an intercept includes their average.": len(
                self.curves
            )
            > len(self.groups),
            "Add its shift to a level's curve to compare the levels.": self.curves[
                "shift"
            ].any(),
            "An infinite se marks a column that others can stand in for.": np.isinf(
                table["se"]
            ).any(),
            "Where there is separation, the unshrunk estimate is Firth's, and "
            "intervals and p-values come from the likelihood ratio.": any(
                e.estimate.profiles for e in effects
            ),
        }
        self._notes = [note for note, applies in notes.items() if applies] + warnings
        if not self.curves["shift"].any():
            del self.curves["shift"]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A summary from an earlier release has no groups."""
        groups = pd.DataFrame(columns=["sd", "low", "high", "levels"])
        vars(self).update({"groups": groups, "_scales": {}} | state)

    def ratios(self, of: str = "mean") -> pd.DataFrame:
        """The coefficients as ratios: rate ratios, odds ratios or relativities.

        Parameters
        ----------
        of : {"mean", "dispersion", "zeros"}, default "mean"
            For the dispersion they are ratios of gamma, and for the zeros odds ratios.

        Returns
        -------
        pandas.DataFrame
            The exponentials of each coefficient's ``estimate``, ``unshrunk``, ``low``
            and ``high``, and its ``p_value``. The intercept gives the base rate.

        Examples
        --------
        >>> import pandas as pd
        >>> from defglm import DEFRegressor
        >>> rows = pd.DataFrame({"arm": ["a", "a", "b", "b"], "y": [9, 11, 18, 22]})
        >>> model = DEFRegressor("poisson", "fixed(arm)", "0").fit(rows, rows.y)
        >>> model.summary().ratios().round(2)
                   estimate  unshrunk   low   high  p_value
        Intercept      10.0      10.0  6.45  15.50     0.00
        arm[T.b]        2.0       2.0  1.17   3.42     0.01
        """
        if choice("of", of, PREDICTORS) not in self._scales:
            raise ValueError(
                f"This summary has no ratios of the {of}: it was stored by an earlier "
                "release, or its model has no such formula, or too many columns for "
                "standard errors."
            )
        if not self._scales[of].startswith("log"):
            raise ValueError(
                "This family's coefficients are differences, not ratios; for a "
                "ratio of two means use model.contrast(A, B, scale='ratio')."
            )
        table = self.coefficients
        table = table[table.index.get_level_values(0) == of]
        with np.errstate(over="ignore"):
            ratios = table[["estimate", "unshrunk", "low", "high"]].apply(np.exp)
        return ratios.assign(p_value=table["p_value"]).set_axis(
            table.index.get_level_values(-1)
        )

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        order = ["estimate", "unshrunk", "se", "low", "high", "p_value"]
        coefficients = self.coefficients[[c for c in order if c in self.coefficients]]
        terms = self.terms.dropna().set_index(["predictor", "term"])
        tables = [
            ("Coefficients, with 95% intervals", coefficients),
            ("Curves", self.curves[~self.curves.index.isin(self.groups.index)]),
            ("Groups: the standard deviation of their effects", self.groups),
            ("Terms", terms.rename_axis([None, None])),
        ]
        return [(title, table) for title, table in tables if len(table)]

    def __repr__(self) -> str:
        width = max(map(len, self._facts)) + 2
        parts = [
            "\n".join(key.ljust(width) + value for key, value in self._facts.items())
        ]
        for title, table in self._tables():
            parts.append(f"{title}\n{table.to_string(**_FORMATS)}")
        parts.append("\n".join(textwrap.fill(note, 80) for note in self._notes))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        cell = "style='text-align: left'"
        facts = "".join(
            f"<tr><th {cell}>{escape(key)}</th><td {cell}>{escape(value)}</td></tr>"
            for key, value in self._facts.items()
        )
        parts = [f"<table class='dataframe'>{facts}</table>"]
        for title, table in self._tables():
            parts += [f"<p><b>{title}</b></p>", table.to_html(border=0, **_FORMATS)]
        parts.append(f"<p>{escape(' '.join(self._notes))}</p>")
        # Jupyter typesets $...$ anywhere but in <code>, so a name's $ is set apart.
        body = "\n".join(parts).replace("$", "<code>$</code>")
        return f"<div class='tex2jax_ignore mathjax_ignore'>{body}</div>"


def _number(value: float) -> str:
    return f"{value:.3f}" if 0.01 <= abs(value) < 1e6 else f"{value:.2g}"


def _p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else f"{value:.{3 if value >= 0.01 else 4}f}"


_FORMATS: dict[str, Any] = {
    "na_rep": "",
    "float_format": _number,
    "formatters": {"p_value": _p_value},
}
