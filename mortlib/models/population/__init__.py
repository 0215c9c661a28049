"""Stochastic cohort-component projections, driven by any mortality forecast."""
