"""Byte streams to a device: a TCP connection or a serial port."""
