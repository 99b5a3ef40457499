"""From a problem to its relaxation: rewrites, each kind of sparsity, and the one assembler."""
