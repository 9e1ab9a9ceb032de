"""A Modbus server that we did not write, with a first-order plant behind it.

Arguments: the port, then the first holding registers. Input register 100 follows holding register 0.
Input registers and discrete inputs 0 to 99 mirror the holding registers and coils 200 to 299.
"""

import sys
import time

from pyModbusTCP.server import DataBank, ModbusServer


class Bank(DataBank):
    def get_input_registers(self, address, number=1, srv_info=None):
        if address < 100:
            return self.get_holding_registers(address + 200, number)
        return super().get_input_registers(address, number, srv_info)

    def get_discrete_inputs(self, address, number=1, srv_info=None):
        return self.get_coils(address + 200, number)


bank = Bank(h_regs_size=1000)
bank.set_holding_registers(0, [int(word) for word in sys.argv[2:]] or [0])
level = bank.get_holding_registers(0)[0]
bank.set_input_registers(100, [level])
ModbusServer("127.0.0.1", int(sys.argv[1]), no_block=True, data_bank=bank).start()
print("ready", flush=True)
for _ in range(30_000):
    time.sleep(0.005)
    level += (bank.get_holding_registers(0)[0] - level) * 0.05
    bank.set_input_registers(100, [round(level)])
