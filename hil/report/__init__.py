"""Plots, and the page that is drawn from a run."""
