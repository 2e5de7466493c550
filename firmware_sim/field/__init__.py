"""What lies between the firmware and the plant: the actuator, the load and the sensor."""
