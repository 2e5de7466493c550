"""What the guard looks for in every reading."""
