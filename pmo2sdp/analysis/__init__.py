"""The post-processor: what a solution proves, its ranks and atoms, and its rounding to a certificate."""
