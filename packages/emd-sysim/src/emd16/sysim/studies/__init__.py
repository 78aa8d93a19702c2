"""Comparisons, sweeps, capacity searches and the link budget."""
