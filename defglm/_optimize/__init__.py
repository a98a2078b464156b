"""Stage 3 of a fit: minimise the penalised loss at given strengths."""
