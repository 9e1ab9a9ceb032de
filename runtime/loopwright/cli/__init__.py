"""The `loopwright` command."""

import gc
import os


def main() -> None:
    # The models' matrices are tiny, and BLAS threads that spin between them stall the emulators.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A quarter of a short command's time would go in searching the imported modules for garbage.
    gc.disable()
    from loopwright.cli.app import app

    gc.freeze()
    gc.enable()
    app(prog_name="loopwright")
