"""Results in words and tables. What only `--verbose` shows is in `details`."""
