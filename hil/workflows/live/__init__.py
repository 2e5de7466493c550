"""What the workflows share that work on a plant."""
