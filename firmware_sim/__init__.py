"""Emulated plants and controller firmware. Internal: not part of the public API."""
