"""The processes of a running plant, and everything slow: the log, the terminal, storage, web and MQTT."""
