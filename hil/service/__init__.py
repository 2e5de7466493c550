"""Remote retuning over MQTT: the agent beside the equipment, and its client."""
