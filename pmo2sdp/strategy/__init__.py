"""Which relaxation to solve next, and how far to solve it."""
