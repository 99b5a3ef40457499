"""One module for each solver. Nothing heavy is imported here, since `--help` lists them."""

SOLVERS = ("clarabel", "scs", "qics", "csdp", "sdpa", "dsdp", "mosek")  # each names a module here that defines SOLVER
