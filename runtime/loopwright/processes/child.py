"""Starts a child of the control process. The arguments are a module and the child's end of the channel."""

import importlib
import sys

from loopwright.engine.realtime import garbage

if __name__ == "__main__":
    with garbage.building():
        module = importlib.import_module(sys.argv.pop(1))
    module.start()
