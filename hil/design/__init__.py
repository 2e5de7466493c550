"""From a family of plants to gains: the methods, and the one gate through which they all pass. Pure."""
