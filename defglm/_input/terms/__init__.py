"""The kinds of term. Each gives its columns, penalties, prior, state and effect."""

from .base import Grid, Penalty, Prior, Term
from .columns import Columns
from .group import Group
from .linear import Linear
from .smooth import Smooth, Tensor

__all__ = [
    "KINDS",
    "Columns",
    "Grid",
    "Group",
    "Linear",
    "Penalty",
    "Prior",
    "Smooth",
    "Term",
]

KINDS: dict[str, type[Term]] = {
    k.kind: k for k in (Linear, Smooth, Tensor, Group, Columns)
}
