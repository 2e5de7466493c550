"""The protocols that the emulator speaks, and the ports that it speaks them on."""
