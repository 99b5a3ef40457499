"""One module for each solver that runs in process. Nothing heavy is imported here, since `--help` lists them."""

SOLVERS = ("clarabel", "scs", "mosek")  # each names a module of this package that defines SOLVER
