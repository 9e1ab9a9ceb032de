"""The `modbus` service: the running plant as a Modbus TCP server, for a SCADA system."""
