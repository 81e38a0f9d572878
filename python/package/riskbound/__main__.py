"""`python -m riskbound` is the command line. With `--mpi`, the ranks of `mpiexec` share the work of `solve`."""

import os
import signal
import sys
from typing import Any

from . import _mpi, _native


def _catch_signals(event: str) -> bool:
    """From now on the first signal stops the run in good order, and a second ends the process."""
    if '"interruptible"' not in event:
        return False

    def stop(number: int, frame: Any) -> None:
        signal.signal(number, signal.SIG_DFL)
        print("stopping; press Ctrl-C again to quit at once", file=sys.stderr)
        raise KeyboardInterrupt

    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), stop)
    return False


def main() -> int:
    words, comm = ["riskbound", *sys.argv[1:]], None
    if "--mpi" in words:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            print(f"error: --mpi needs mpi4py and an MPI library: {error}", file=sys.stderr)
            return 2
        comm = MPI.COMM_WORLD
    # As with the binary, Ctrl-C ends a command that has nothing to save.
    if signal.getsignal(signal.SIGINT) == signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    with _mpi.joined(comm) as ranks:
        if ranks is not None:
            os.environ.setdefault("RAYON_NUM_THREADS", str(ranks.threads))
            ranks.cause = "its own message says why"
        return _native.main(words, _mpi.listeners(_catch_signals, ranks))


if __name__ == "__main__":
    sys.exit(main())
