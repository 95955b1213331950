"""Regroup rows, so that those that belong together fit in memory together."""

import struct
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from sme_impact.flows.files import replacing

_OFFSET = 8  # Bytes.


class Exchange:
    """Each sender splits its rows among the receivers, and each receiver gathers its own.

    A sender writes one file: each receiver's rows in turn, then where each starts. With no
    `folder`, the rows stay in this process's memory.
    """

    def __init__(self, folder: Path | None, receivers: int) -> None:
        self.folder, self.receivers = folder, receivers
        self._held: dict[int, dict[int, pl.DataFrame]] = {}

    def send(self, sender: int, rows: pl.DataFrame, to: pl.Expr | int) -> None:
        """It replaces, in one step, whatever this sender sent before. So it is safe to repeat."""
        rows = rows.with_columns(_to=to if self.receivers > 1 else 0)
        if rows["_to"].min() == rows["_to"].max():  # Splitting would copy them.
            shares = dict.fromkeys(rows["_to"].head(1), rows.drop("_to"))
        else:
            split = rows.partition_by("_to", as_dict=True, include_key=False)
            shares = {receiver: share for (receiver,), share in split.items()}
        if self.folder is None:
            self._held[sender] = shares
            return
        with replacing(self._file(sender)) as unfinished, unfinished.open("wb") as file:
            offsets = [0]
            for receiver in range(self.receivers):
                if receiver in shares:
                    shares[receiver].write_ipc_stream(file)
                offsets.append(file.tell())
            file.write(struct.pack(f"<{len(offsets)}q", *offsets))

    def gather(self, receiver: int) -> pl.DataFrame | None:
        """A receiver's rows, in their senders' order. None if it was sent none."""
        files = self.folder.glob("[0-9]*.rows") if self.folder else ()
        senders = sorted([*self._held, *(int(file.stem) for file in files)])
        return _stacked(self._share(sender, receiver) for sender in senders)

    def take(self, receiver: int) -> pl.DataFrame | None:
        """`gather`, once only if the rows are in memory, which they then leave."""
        rows = self.gather(receiver)
        for shares in self._held.values():
            shares.pop(receiver, None)
        return rows

    def forget(self, sender: int) -> None:
        """Free the memory that a sender's rows take. A file stays, in case the work is repeated."""
        self._held.pop(sender, None)

    def sent_by(self, sender: int) -> pl.DataFrame | None:
        return _stacked(self._share(sender, receiver) for receiver in range(self.receivers))

    def _file(self, sender: int) -> Path:
        assert self.folder
        return self.folder / f"{sender}.rows"

    def _share(self, sender: int, receiver: int) -> pl.DataFrame | None:
        if self.folder is None:
            return self._held[sender].get(receiver)
        with self._file(sender).open("rb") as file:
            file.seek(-_OFFSET * (self.receivers + 1 - receiver), 2)
            start, end = struct.unpack("<2q", file.read(2 * _OFFSET))
            file.seek(start)
            return pl.read_ipc_stream(file.read(end - start)) if end > start else None


def _stacked(shares: Iterable[pl.DataFrame | None]) -> pl.DataFrame | None:
    present = [share for share in shares if share is not None]
    return pl.concat(present, how="diagonal", rechunk=True) if present else None
