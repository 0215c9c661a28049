"""Sums of products of factors, and the one solver that fits them."""
