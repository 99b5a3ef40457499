"""Plain data: problems, options, the meaning of a program, and results."""
