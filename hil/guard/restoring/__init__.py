"""How a loop is handed back, or made safe."""
