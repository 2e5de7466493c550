"""What to do to the plant: relay, sine, moves between operating points, and the trial."""
