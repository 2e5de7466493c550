"""The loops that the workbench lists: those of this computer, and those of agents."""
