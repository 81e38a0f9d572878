"""The exchange among ranks, over an mpi4py communicator.

A rank that fails must not leave the others waiting. So every rank ends with one more exchange, in which it says that it
has ended and why. A rank that still has work when it hears that gives up too.
"""

import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ._errors import ClusterError


class Ranks:
    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._is_open = True
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.threads = self._share_of_cores()
        self.cause = "it has ended"

    def _share_of_cores(self) -> int:
        """Ranks on one machine that may use the same cores share them out."""
        cores = (
            sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count() or 1))
        )
        place = (platform.node(), cores)
        return max(1, len(cores) // int(self._comm.allgather(place).count(place)))

    def gather(self, message: bytes) -> list[bytes]:
        if not self._is_open:
            raise ClusterError("the other ranks have ended")
        messages: list[bytes | str] = self._comm.allgather(message)
        for rank, own in enumerate(messages):
            if isinstance(own, str):
                self._is_open = False
                raise ClusterError(f"rank {rank} has left the run: {own}")
        return [own for own in messages if isinstance(own, bytes)]

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._comm.allgather(self.cause)


@contextmanager
def joined(comm: Any) -> Iterator[Ranks | None]:
    """The ranks of a communicator, or None if there is none."""
    if comm is None:
        yield None
        return
    ranks = Ranks(comm)
    try:
        yield ranks
    except BaseException as error:
        ranks.cause = f"{type(error).__name__}: {error}"
        raise
    finally:
        ranks.close()


def listeners(observer: Any, ranks: Ranks | None) -> dict[str, Any]:
    return {"observer": observer, "ranks": ranks and (ranks.rank, ranks.size, ranks.gather)}
