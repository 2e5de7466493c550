"""The agent, which runs beside the equipment and takes commands for its loops."""
