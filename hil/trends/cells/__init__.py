"""What one cell holds: a number, a date, a time of day or a word."""
