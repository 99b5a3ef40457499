"""One module for each format of programs, and the solution files of external solvers."""
