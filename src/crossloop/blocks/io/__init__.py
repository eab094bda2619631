"""The blocks next to the devices: the actuator, and the handshake with a PLC."""
