"""Pekař's algebraic compensators for plants with input and state delay. Numbers are his equations'."""
