"""The `loopwright` command."""

import os

from loopwright.engine.realtime import garbage


def main() -> None:
    # The models' matrices are tiny, and BLAS threads that spin between them stall the emulators.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with garbage.building():
        from loopwright.cli.app import app
    app(prog_name="loopwright")
