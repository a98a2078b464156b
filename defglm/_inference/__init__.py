"""Stage 4 of a fit: covariances, intervals and tests."""
