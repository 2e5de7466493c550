"""The line protocol for rigs on a serial port. See docs/devices.md."""
