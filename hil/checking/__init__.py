"""A first look at a device, which only reads."""
