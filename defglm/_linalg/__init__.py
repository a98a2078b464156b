"""Sparse design matrices, and the symmetric matrices that they give."""
