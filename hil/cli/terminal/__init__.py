"""The terminal and the process: output, progress, questions and signals."""
