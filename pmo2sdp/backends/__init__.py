"""File formats and solvers, one module each. They know conic programs and nothing else."""
