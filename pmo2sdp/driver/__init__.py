"""The pipeline, the automatic strategy and batches."""
