"""Groups registers into as few requests as is safe."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from drivers.device import Signal
from drivers.modbus.points import Table
from drivers.modbus.registers import Register

Member = tuple[Signal, Register]


@dataclass(frozen=True)
class Block:
    """Registers that follow each other with no gap, in the order of their addresses."""

    table: Table
    address: int
    count: int
    members: tuple[Member, ...]

    @property
    def signals(self) -> list[Signal]:
        return [signal for signal, _ in self.members]

    @property
    def keys(self) -> str:
        return ", ".join(f"device.registers.{signal}" for signal in self.signals)

    def split(self, words: Sequence[int]) -> dict[Signal, list[int]]:
        return {
            signal: list(words[register.address - self.address : register.end - self.address])
            for signal, register in self.members
        }


def plan_reads(registers: Mapping[Signal, Register], longest: int = 125) -> list[Block]:
    """The measurement comes first; output and mode come last, so they are freshest when a write follows.

    Gaps are never bridged: a device may refuse an unmapped address, or act on it being read.
    """
    runs: list[list[Member]] = []
    for member in _by_address(item for item in registers.items() if item[0] != "heartbeat"):
        if runs and _fit_one_read(runs[-1], member, longest):
            runs[-1].append(member)
        else:
            runs.append([member])
    return sorted(
        map(_block, runs),
        key=lambda block: ("pv" not in block.signals, "mode" in block.signals, "out" in block.signals),
    )


def plan_writes(members: Sequence[Member], longest: int = 123) -> list[Block]:
    """No signal goes in an earlier request than one that precedes it in `members`."""
    blocks: list[Block] = []
    while members:
        size = max(size for size in range(1, len(members) + 1) if _fit_one_write(members[:size], longest))
        blocks.append(_block(_by_address(members[:size])))
        members = members[size:]
    return blocks


def _fit_one_read(run: Sequence[Member], member: Member, longest: int) -> bool:
    """Bit fields may share a word."""
    block, register = _block(run), member[1]
    touches = register.table == block.table and register.address <= block.address + block.count
    return touches and register.end - block.address <= longest


def _fit_one_write(members: Sequence[Member], longest: int) -> bool:
    if len(members) == 1:
        return True
    # The mode decides whether other writes are accepted, and a device applies one request in the
    # order of its addresses, not in ours. So the mode goes alone.
    if any(signal == "mode" or register.is_bit or register.field for signal, register in members):
        return False
    if sum(register.width for _, register in members) > longest:
        return False
    return all(_follows(first, second) for first, second in pairwise(_by_address(members)))


def _by_address(members: Iterable[Member]) -> list[Member]:
    return sorted(members, key=lambda member: (member[1].table, member[1].address))


def _follows(first: Member, second: Member) -> bool:
    return first[1].table == second[1].table and first[1].end == second[1].address


def _block(members: Sequence[Member]) -> Block:
    first, end = members[0][1], max(register.end for _, register in members)
    return Block(first.table, first.address, end - first.address, tuple(members))
