"""The plug-ins that the service process runs: the operator page and MQTT."""
