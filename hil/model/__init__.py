"""Plants, PIDs and their responses. Pure: no I/O and no clock."""
