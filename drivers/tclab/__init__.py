"""The Temperature Control Lab. See docs/tclab.md."""
