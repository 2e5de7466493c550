"""What is kept on disk: runs, the recovery journal, the history of gains, and locks."""
