"""The command line: flags in, text out. It uses the public API alone."""
