"""Stage 2 of a fit: choose the penalties by marginal likelihood."""
