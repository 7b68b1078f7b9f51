"""Modbus RTU, ASCII and TCP."""
