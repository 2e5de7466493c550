"""The results that several workflows share. Each is typed, and its fields are the keys of its JSON."""
