"""The part of MPI that methods use, and its stand-in for one rank."""

from typing import Any, Protocol


class Communicator(Protocol):
    """An mpi4py communicator is one."""

    @property
    def rank(self) -> int: ...

    @property
    def size(self) -> int: ...

    def bcast(self, obj: Any, root: int = 0) -> Any: ...

    def allgather(self, sendobj: Any) -> list[Any]: ...


class SingleRank:
    """Needs no MPI library."""

    rank = 0
    size = 1

    def bcast(self, obj: Any, root: int = 0) -> Any:
        return obj

    def allgather(self, sendobj: Any) -> list[Any]:
        return [sendobj]
