"""Modbus: the link, the server, and the generic `modbus` device."""
