"""The one way to a device's settings, and what becomes of each write."""
