"""The ways in which a simulated endpoint can behave like a real device. `config.endpoint` joins them in one table."""
