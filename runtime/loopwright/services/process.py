"""The service process. It takes everything that the control process sends, and ends when that stops."""

import os
from typing import Final

from loopwright.services.channel import inherited_end, take_messages
from loopwright.services.messages import Notice, Row, Setup
from loopwright.services.records import LiveCsv
from loopwright.services.terminal import Terminal

_FAREWELL: Final = 2.0


def main() -> int:
    terminal: Terminal | None = None
    recorder: LiveCsv | None = None
    buffer = bytearray()
    with inherited_end() as end:
        while data := end.recv(1 << 16):
            buffer += data
            for message in take_messages(buffer):
                match message:
                    case Setup():
                        terminal = Terminal(message)
                        recorder = (
                            LiveCsv(message.csv, message.names, terminal.complain) if message.csv else None
                        )
                    case Notice() if terminal:
                        terminal.log(message)
                    case Row() if terminal:
                        terminal.show(message)
                        if recorder:
                            recorder.add(message)
    complete = recorder is None or recorder.close()
    if terminal:
        terminal.close(_FAREWELL)
    return 0 if complete else 1


if __name__ == "__main__":
    os.nice(5)
    os._exit(main())  # an ordinary exit would wait for a log pipe that nobody reads
