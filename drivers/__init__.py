"""Devices behind one small interface. Internal: not part of the public API."""
