"""Starts a child of the control process. The arguments are a module and the child's end of the channel."""

import gc
import importlib
import sys

if __name__ == "__main__":
    gc.disable()  # searching the modules for garbage as they load would add a quarter to the wait
    module = importlib.import_module(sys.argv.pop(1))
    gc.freeze()
    gc.enable()
    module.start()
