"""Parsing formulas, and coding their linear terms as columns."""
