"""For each protocol, the table of its devices. `config.devices` is their registry."""
