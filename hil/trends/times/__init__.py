"""From the times as written to seconds, oldest first."""
