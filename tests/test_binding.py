"""A page's formulas are read as written, and a wrong one is refused."""

import pytest
import sympy as sp

from book.support.binding import Page
from book.support.latex import FormulaError, Reader
from book.support.theory import b2, gamma, sigma, theta

a, v = sp.symbols("a v", positive=True)
u = sp.Matrix(sp.symbols("u_1:4", real=True))
X = sp.Matrix(2, 3, sp.symbols("x:6"))
MEANINGS = {"a": a, "v": v, "u_j": u, "u": u, "x_{ij}": X, "X": X, "b''": b2}


@pytest.fixture
def page(tmp_path):
    def make(text):
        (tmp_path / "one.md").write_text(text, encoding="utf-8")
        return Page("one", folder=tmp_path)

    return make


@pytest.mark.parametrize(
    "latex, expected",
    [
        (r"\tfrac12 a^2 v/3 - 0.25", a**2 * v / 6 - sp.Rational(1, 4)),
        (r"-\frac{1}{36\sqrt3}\, e^{-v/2}", -sp.exp(-v / 2) / (36 * sp.sqrt(3))),
        (
            r"a \sum_j \Bigl|\frac{u_j}{v}\Bigr|^3 + 1",
            a * sum(abs(w / v) ** 3 for w in u) + 1,
        ),
        (r"\sum_i \prod_j x_{ij}", sp.prod(X[0, :]) + sp.prod(X[1, :])),
        (r"b''(a)\,(v - 1)", b2(a) * (v - 1)),
        (r"a \log\frac{a}{v} + \partial^2_a a^3", a * sp.log(a / v) + 6 * a),
        (r"\lVert X u \rVert^2 - u^\top u", (X * u).dot(X * u) - u.dot(u)),
        (r"\int_0^a v^2\, \mathrm{d}v", sp.Integral(v**2, (v, 0, a))),
        (r"\begin{pmatrix} X & 0 \\[3pt] 0 & a \end{pmatrix}", sp.diag(X, a)),
    ],
)
def test_latex_is_read_as_a_person_would(latex, expected):
    reader = Reader(latex, MEANINGS)
    assert reader.expression() == expected
    assert reader.peek() == ""


BOUND = r"""
:::{prf:proposition}
$$
\begin{aligned}
|R| &\le \tfrac14 \sigma^2 \sum_j u_j^2 \\
    &\quad + O(a^3), \\
G &= \gamma\, e^{v/2} \ge \gamma.
\end{aligned}
$$ (bound)
:::
"""
DERIVED = {
    r"|R| \le": sigma**2 * u.dot(u) / 4 + sp.O(a**3),
    "G": gamma * sp.exp(v / 2),
    "u_j": u,
}


@pytest.mark.parametrize(
    "edit",
    [
        ("14", "12"),
        (r"\le", r"\ge"),
        ("u_j^2", "u_j"),
        ("a^3", "a^4"),
        ("v/2", "v"),
        ("G &=", "H &="),
        ("(bound)", "(other)"),
    ],
)
def test_any_edit_of_a_checked_equation_fails(page, edit):
    text = BOUND.replace(r" \ge \gamma", "")
    page(text).check("bound", DERIVED)
    with pytest.raises(FormulaError):
        page(text.replace(*edit)).check("bound", DERIVED)


def test_an_inequality_without_a_derived_bound_must_be_provable(page):
    page(r"$$ e^v \ge 1 $$ (one)").check("one", {"v": v})
    with pytest.raises(FormulaError):
        page(r"$$ e^v \le 1 $$ (one)").check("one", {"v": v})


def test_definitions_and_rules_come_from_the_page(page):
    one = page(r"$$ R = \theta/2. $$ (a) $$ v < 5 \quad\text{or}\quad a \ge 2 $$ (b)")
    assert one.define("a", "R") == theta / 2
    with pytest.raises(FormulaError, match="never checked: b"):
        one.done()
    assert one.conditions("b", MEANINGS) == (v < 5) | (a >= 2)
    one.done()


def test_numbers_are_quoted_from_prose_and_not_from_code(page):
    code = "```{code-cell} ipython3\n# at least 9 rows\n```"
    one = page(
        f"It needs at least\n1,200 rows, is −0.53, and tops $1/\\sigma$.\n{code}"
    )
    assert one.quoted("at least {} rows") == 1200
    assert one.quoted("tops {}") == 1 / sigma
    one.says("is {},", -0.5312)
    with pytest.raises(FormulaError):
        one.says("is {},", -0.536)
    with pytest.raises(FormulaError):
        one.quoted("at most {} rows")


def test_a_right_side_is_handed_out_only_once_checked(page):
    one = page(r"$$ a = \theta^2, \\ v = 2\theta. $$ (two)")
    with pytest.raises(FormulaError, match="first"):
        one.shown("two", "v")
    one.check("two", {"a": theta**2, "v": 2 * theta})
    assert one.shown("two", "v") == 2 * theta


def test_an_unnumbered_display_is_refused(page):
    one = page(r"$$ a = \theta. $$ (one) Hence $$ v = 2\theta. $$")
    one.check("one", {"a": theta})
    with pytest.raises(FormulaError, match="unnumbered display v = 2"):
        one.done()


@pytest.mark.parametrize(
    "shown, value",
    [("12", 12), ("0.5", 0.5), ("−0.53", -0.53), ("1,200", 1200), ("6%", 6)],
)
def test_a_number_in_the_prose_is_refused_until_it_is_bound(page, shown, value):
    one = page(f"The change is {shown} in all.")
    with pytest.raises(FormulaError, match=f"never checked: .*{shown}"):
        one.done()
    one.says("change is {}", value)
    one.done()


def test_binding_a_number_does_not_cover_its_twin(page):
    one = page("It needs 30 rows, and takes 30 steps.")
    assert one.quoted("needs {} rows") == 30
    with pytest.raises(FormulaError, match="takes 30 steps"):
        one.done()


def test_a_number_in_the_words_of_a_phrase_is_not_bound(page):
    one = page("It wins 12 of 20 repeats.")
    one.says("wins {} of 20", 12)
    with pytest.raises(FormulaError, match="20 repeats"):
        one.done()


@pytest.mark.parametrize(
    "text",
    [
        "Scenario 3 has 2 dips.",
        "Sections 3.2 and 4.1, Appendix A.3 and equation 11 say so.",
        "[Efron (1986)](bibliography.md#Efr1986) gives a 95% interval.",
        "Set `rate=0.25`, so that $v = 0.5$.",
        "```{code-cell} ipython3\nrows = 250\n```",
    ],
)
def test_digits_that_are_not_results_need_no_binding(page, text):
    page(text).done()
