"""One job over several processes. The first lists the images and writes the rows; all of them score."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Self

from ...models.errors import InputError
from ..shards.members import Member, Source, loaded
from .formats import Row, same_model
from .scorer import Scorer

IMAGES_IN_A_SHARE = 64
BYTES_IN_A_SHARE = 2**26
# The rank, the number of processes and the rank on this machine, as torchrun, Open MPI and Intel MPI name them.
_LAUNCHERS = (
    ("RANK", "WORLD_SIZE", "LOCAL_RANK"),
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_RANK"),
    ("PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID"),
)
# The timeout is long because the other processes wait while the first reads a slow standard input.
_TIMEOUT = timedelta(days=7)


@dataclass
class Processes:
    rank: int = 0
    count: int = 1
    local_rank: int = 0
    ranks_that_scored: set[int] = field(default_factory=set)
    _in_exchange: bool = False

    @classmethod
    def from_environment(cls) -> Self:
        for names in _LAUNCHERS:
            if all(name in os.environ for name in (*names, "MASTER_ADDR")):
                rank, count, local_rank = (int(os.environ[name]) for name in names)
                return cls(rank, count, local_rank)
        return cls()

    def device(self, chosen: str | None) -> str | None:
        """Give each process its own GPU, unless the user named a device."""
        if self.count == 1 or chosen not in (None, "cuda"):
            return chosen
        import torch

        return f"cuda:{self.local_rank % torch.cuda.device_count()}" if torch.cuda.is_available() else chosen

    @contextmanager
    def joined(self, scorer: Scorer) -> Iterator[None]:
        """Every process is in this block at once: the first calls `rows`, and the others `serve`."""
        if self.count == 1:
            yield
            return
        from torch import distributed

        # Only names, encoded images and rows travel, so gloo serves on any device.
        distributed.init_process_group("gloo", rank=self.rank, world_size=self.count, timeout=_TIMEOUT)
        try:
            stamps: list[Any] = [None] * self.count
            distributed.all_gather_object(stamps, scorer.stamp)
            if not all(same_model(stamp, scorer.stamp) for stamp in stamps):
                raise InputError(f"the processes hold different models: {', '.join(sorted(set(stamps)))}")
            try:
                yield
            finally:
                if self.rank == 0 and not self._in_exchange:
                    self._scatter([None] * self.count)
        finally:
            distributed.destroy_process_group()

    def rows(self, scorer: Scorer, sources: Iterable[Source]) -> Iterator[Row]:
        """The rows that one process would give, in the same order."""
        if self.count == 1:
            yield from scorer.rows(sources)
            return
        sources = map(loaded, sources)
        while batch := self._next_round(sources):
            self._in_exchange = True
            # Assign images round-robin, since neighbouring files tend to have similar sizes.
            own = self._scatter([batch[rank :: self.count] for rank in range(self.count)])
            shares = self._gather(list(scorer.rows(own)))
            self._in_exchange = False
            self.ranks_that_scored |= {rank for rank, share in enumerate(shares) if share}
            yield from (shares[index % self.count][index // self.count] for index in range(len(batch)))

    def _next_round(self, sources: Iterator[Source]) -> list[Source]:
        """Take the next round's sources. Shard members are sent with their bytes, so a round also has a size limit."""
        taken: list[Source] = []
        size = 0
        for source in sources:
            taken.append(source)
            size += len(source.content) if isinstance(source, Member) else 0
            if len(taken) == IMAGES_IN_A_SHARE * self.count or size > BYTES_IN_A_SHARE * self.count:
                break
        return taken

    def serve(self, scorer: Scorer) -> None:
        while (share := self._scatter(None)) is not None:
            self._gather(list(scorer.rows(share)))

    def _scatter(self, shares: list[Any] | None) -> Any:
        from torch import distributed

        received = [None]
        distributed.scatter_object_list(received, shares, src=0)
        return received[0]

    def _gather(self, rows: list[Row]) -> list[Any]:
        from torch import distributed

        shares: list[Any] = [None] * self.count
        distributed.gather_object(rows, shares if self.rank == 0 else None, dst=0)
        return shares
