"""Local search, and the exact test of a point."""
