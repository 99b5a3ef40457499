"""The post-processor: safe bounds, rank tests, minimisers and certificates, from any solver's solution."""
