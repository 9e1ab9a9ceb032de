"""A libmodbus server with 100 of each kind of address. Arguments: tcp and a port, or rtu and a path."""

import ctypes
import sys

lib = ctypes.CDLL("libmodbus.so.5")
for maker in (lib.modbus_new_tcp, lib.modbus_new_rtu, lib.modbus_mapping_new):
    maker.restype = ctypes.c_void_p
if sys.argv[1] == "tcp":
    context = ctypes.c_void_p(lib.modbus_new_tcp(b"127.0.0.1", int(sys.argv[2])))
    listener = ctypes.c_int(lib.modbus_tcp_listen(context, 1))
    print("ready", flush=True)
    lib.modbus_tcp_accept(context, ctypes.byref(listener))
else:
    context = ctypes.c_void_p(lib.modbus_new_rtu(sys.argv[2].encode(), 115200, ctypes.c_char(b"N"), 8, 1))
    lib.modbus_set_slave(context, 1)
    assert lib.modbus_connect(context) == 0
    print("ready", flush=True)
mapping = ctypes.c_void_p(lib.modbus_mapping_new(100, 100, 100, 100))
request = ctypes.create_string_buffer(260)
while (length := lib.modbus_receive(context, request)) >= 0:
    if length:
        lib.modbus_reply(context, request, length, mapping)
