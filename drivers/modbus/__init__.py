"""Modbus TCP, RTU, ASCII and RTU over TCP."""
