"""Everything that touches the plant. Each write passes through the guard."""
