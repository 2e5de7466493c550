"""The trial of new gains against their prediction."""
