"""From records to models, circles and their uncertainty. Pure: no I/O and no clock."""
