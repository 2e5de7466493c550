"""From rows of cells to two signals: where the table lies, and which column is which."""
