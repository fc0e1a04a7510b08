"""Host to host over veth, with the switch on one CPU and both hosts on the other.

h1 eth0 -- p1 [ switch ] p2 -- eth0 h2
"""

import ctypes
import json
import re
import socket
import statistics
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import workload
from setting import Setting, output, progress
from switches import CONTENDERS, await_that, background

HOST_MACS = {1: "06:00:00:00:00:01", 2: "06:00:00:00:00:02"}
# How many frames are sent one by one and compared on arrival.
SAMPLE = 256


@dataclass(frozen=True)
class Result:
    switch: str
    # 64-byte frames a second that h1 offered and that h2 received, in thousands.
    offered: float
    delivered: float
    # Gbit/s, or None where no connection could be made.
    tcp: float | None
    tcp_without_offloads: float | None
    round_trip_us: float


def median(runs: list[Result]) -> Result:
    def of_tcp(rates: list[float | None]) -> float | None:
        return statistics.median(rate or 0 for rate in rates) or None

    return Result(
        runs[0].switch,
        statistics.median(run.offered for run in runs),
        statistics.median(run.delivered for run in runs),
        of_tcp([run.tcp for run in runs]),
        of_tcp([run.tcp_without_offloads for run in runs]),
        statistics.median(run.round_trip_us for run in runs),
    )


@contextmanager
def hosts() -> Iterator[None]:
    for n, other in ((1, 2), (2, 1)):
        output("ip", "netns", "add", f"h{n}")
        outside = f"""link add p{n} type veth peer eth0 address {HOST_MACS[n]} netns h{n}
            link set p{n} addrgenmode none
            link set p{n} up"""
        inside = f"""link set eth0 addrgenmode none
            link set eth0 up
            address add 10.0.0.{n}/24 dev eth0
            neighbour add 10.0.0.{other} lladdr {HOST_MACS[other]} dev eth0"""
        output("ip", "-batch", "-", stdin=outside)
        output("ip", "-n", f"h{n}", "-batch", "-", stdin=inside)
    yield
    for n in (1, 2):
        output("ip", "link", "del", f"p{n}")
        output("ip", "netns", "del", f"h{n}")


class Probe:
    """The measurements, through whichever switch is running."""

    def __init__(self, setting: Setting, frames: list[bytes]) -> None:
        self.setting, self.frames = setting, frames
        self.file = setting.folder / "veth.frames"
        self.file.write_bytes(b"".join(frames))

    def on(self, host: str, *command: object) -> list[str]:
        pinned = ["taskset", "-c", self.setting.hosts_cpu, *command]
        return ["ip", "netns", "exec", host, *map(str, pinned)]

    def forwards_faithfully(self) -> bool:
        sample = self.frames[:SAMPLE]
        with packet_socket("h1") as h1, packet_socket("h2") as h2:
            return all(h1.send(frame) and h2.recv(2048) == frame for frame in sample)

    def received(self) -> int:
        return int(
            output(*self.on("h2", "cat", "/sys/class/net/eth0/statistics/rx_packets"))
        )

    def flood(self) -> tuple[float, float]:
        seconds, before = self.setting.seconds, self.received()
        sent = output(
            *self.on("h1", self.setting.folder / "flood", "eth0", self.file, seconds)
        )
        return int(sent) / seconds / 1e3, (self.received() - before) / seconds / 1e3

    def tcp(self) -> float | None:
        with background(self.on("h2", "iperf3", "--server", "--one-off", "--json")):
            await_that(lambda: output(*self.on("h2", "ss", "-Hltn")), "iperf3")
            flags = [
                f"--time={self.setting.seconds}",
                "--connect-timeout=1500",
                "--json",
            ]
            client = self.on(
                "h1", "timeout", self.setting.seconds + 5, "iperf3", "-c10.0.0.2"
            )
            done = subprocess.run([*client, *flags], capture_output=True, check=False)
        end = json.loads(done.stdout or "{}").get("end", {})
        return end.get("sum_received", {}).get("bits_per_second", 0) / 1e9 or None

    def round_trip(self) -> float:
        text = output(*self.on("h1", "ping", "-n", "-c200", "-i0.005", "10.0.0.2"))
        return statistics.median(map(float, re.findall(r"time=([\d.]+)", text))) * 1e3

    def result(self, switch: str) -> Result:
        if not self.forwards_faithfully():
            sys.exit(f"error: {switch} changed a frame")
        round_trip = self.round_trip()
        offered, delivered = self.flood()
        tcp = self.tcp()
        for host in ("h1", "h2"):
            output(*self.on(host, "ethtool", "-K", "eth0", "tx", "off"))
        return Result(switch, offered, delivered, tcp, self.tcp(), round_trip)


def packet_socket(host: str) -> socket.socket:
    """A raw socket on a host's interface. It stays there when this process leaves."""
    setns = ctypes.CDLL(None).setns
    with (
        Path("/proc/self/ns/net").open() as home,
        Path("/run/netns", host).open() as away,
    ):
        if setns(away.fileno(), 0) != 0:
            sys.exit(f"error: cannot enter {host}")
        raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        raw.bind(("eth0", 0x800))
        raw.settimeout(5)
        setns(home.fileno(), 0)
    return raw


def measure(setting: Setting) -> list[Result]:
    table = {mac.to_bytes(6, "big").hex(":"): 2 for mac in workload.stations()}
    table.update({mac: port for port, mac in HOST_MACS.items()})
    probe = Probe(setting, workload.l2().frames)
    runs: dict[str, list[Result]] = {name: [] for name in CONTENDERS}
    # In turns, so that a drift in the machine's speed meets them all.
    for _ in range(setting.runs):
        for name, contender in CONTENDERS.items():
            progress(f"over veth: {name}")
            with hosts(), contender(setting, table):
                runs[name].append(probe.result(name))
    return [median(results) for results in runs.values()]
