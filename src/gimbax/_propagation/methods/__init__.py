"""The integrators, a file for each family."""
