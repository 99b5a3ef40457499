"""Exact polynomials and matrices, their parser, and their forms as arrays."""
