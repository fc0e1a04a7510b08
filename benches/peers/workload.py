"""The frames and entries, which every contender gets in its own notation."""

import random
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ENTRIES = 1024
FRAMES = 4096
FRAME_LEN = 64
PORTS = 4
SOURCE_MAC = 0x02FF_0000_0001


@dataclass(frozen=True)
class Workload:
    name: str
    program: str
    table: str
    # For Pipewright, and for SWX.
    commands: list[str]
    swx_entries: list[str]
    frames: list[bytes]
    # What replaces `lpm` in the program.
    match: str = "lpm"


def frame(mac: int, address: int) -> bytes:
    """A UDP datagram to these addresses."""
    fields = [
        0x4500,
        FRAME_LEN - 14,
        0,
        0,
        0x4011,
        0,
        0x0A00,
        1,
        address >> 16,
        address & 0xFFFF,
    ]
    fields[5] = -sum(fields) % 0xFFFF
    ethernet = mac.to_bytes(6, "big") + SOURCE_MAC.to_bytes(6, "big") + b"\x08\x00"
    packet = struct.pack("!10H4H", *fields, 1000, 2000, FRAME_LEN - 34, 0)
    return (ethernet + packet).ljust(FRAME_LEN, b"\0")


def stations() -> list[int]:
    return [
        0x0200_0000_0000 | n for n in random.Random(1).sample(range(1 << 32), ENTRIES)
    ]


def l2() -> Workload:
    ports = {mac: n % PORTS for n, mac in enumerate(stations())}
    return Workload(
        "L2, exact",
        "l2",
        "destinations",
        [
            f"table_add destinations forward {mac:#x} => {port}"
            for mac, port in ports.items()
        ],
        [f"match {mac:#x} action forward port {port}" for mac, port in ports.items()],
        [
            frame(mac, 0x0A00_0002)
            for mac in random.Random(2).choices(stations(), k=FRAMES)
        ],
    )


def router(exact: bool) -> Workload:
    rng = random.Random(3)
    prefixes: set[tuple[int, int]] = set()
    while len(prefixes) < ENTRIES:
        length = 32 if exact else rng.choice([16, 20, 22, 24, 24, 24, 24, 28])
        prefixes.add(((10 << 24 | rng.getrandbits(24)) & -(1 << 32 - length), length))
    commands, swx_entries = [], []
    for n, (network, length) in enumerate(sorted(prefixes)):
        hop, port, mask = (
            0x0400_0000_0000 + n,
            n % PORTS,
            (1 << 32) - (1 << 32 - length),
        )
        key = "" if exact else f"/{length}"
        commands.append(f"table_add routes via {network:#x}{key} => {hop:#x} {port}")
        key = "" if exact else f"/{mask:#x} priority {32 - length}"
        swx_entries.append(
            f"match {network:#x}{key} action via next_hop {hop:#x} port {port}"
        )
    chosen = rng.choices(sorted(prefixes), k=FRAMES)
    addresses = [
        network + rng.randrange(1 << 32 - length) for network, length in chosen
    ]
    frames = [frame(0x0200_0000_00FE, address) for address in addresses]
    name, match = ("router, exact", "exact") if exact else ("router, LPM", "lpm")
    return Workload(name, "router", "routes", commands, swx_entries, frames, match)


def write_pcap(path: Path, frames: list[bytes]) -> None:
    header = struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
    records = (struct.pack("<4I", 0, 0, len(data), len(data)) + data for data in frames)
    path.write_bytes(header + b"".join(records))


def read_pcap(path: Path) -> Iterator[bytes]:
    data, at = path.read_bytes(), 24
    while at < len(data):
        (length,) = struct.unpack_from("<I", data, at + 8)
        yield data[at + 16 : at + 16 + length]
        at += 16 + length
