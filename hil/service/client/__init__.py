"""The client, which finds agents and sends them commands."""
