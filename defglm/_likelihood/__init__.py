"""Stage 1 of a fit: the likelihood of the data, and the choice of its form."""
