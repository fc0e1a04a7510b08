"""A Mininet switch that is Pipewright. Run as a script, it pings across one such switch."""

# mypy: disable-error-code="import-not-found, import-untyped"

import subprocess
import sys
from pathlib import Path
from typing import Any

from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import Controller, Switch


class PipewrightSwitch(Switch):
    """Runs `program` with the entries of the files in `entries`, and listens at `listen`."""

    def __init__(
        self,
        name: str,
        program: Path | None = None,
        entries: tuple[Path, ...] = (),
        listen: str = "127.0.0.1:9559",
        device_id: int = 0,
        **params: Any,
    ) -> None:
        super().__init__(name, **params)
        self.flags = [f"--listen={listen}", f"--device-id={device_id}"]
        self.flags += [f"--entries={file}" for file in entries]
        self.flags += [str(program)] if program else []
        self.listen = listen
        self.process: subprocess.Popen[bytes] | None = None

    def start(self, controllers: list[Controller]) -> None:
        """Returns once the switch forwards."""
        ports = [
            f"-i{port}@{intf}" for port, intf in self.intfs.items() if intf.name != "lo"
        ]
        self.process = self.popen(
            ["pipewright", "run", *ports, *self.flags], stderr=None
        )
        if not (self.process.stdout and self.process.stdout.readline()):
            raise RuntimeError(f"{self.name} did not start")

    def stop(self, deleteIntfs: bool = True) -> None:
        if self.process:
            self.process.terminate()
            self.process.wait()
        super().stop(deleteIntfs)

    def ctl(self, command: str) -> str:
        """Runs one command, such as `table_dump routes`, and returns what it prints."""
        words = ["pipewright", "ctl", f"--connect={self.listen}", command]
        return subprocess.check_output(words, text=True)


def main() -> int:
    setLogLevel("info")
    net = Mininet(
        switch=PipewrightSwitch, controller=None, autoSetMacs=True, autoStaticArp=True
    )
    try:
        switch = net.addSwitch("s1", program=Path(__file__).with_name("stations.p4"))
        for name in ("h1", "h2", "h3"):
            net.addLink(net.addHost(name), switch)
        net.start()
        for port, host in enumerate(net.hosts, start=1):
            switch.ctl(f"table_add stations forward {host.MAC()} => {port}")
        lost = net.pingAll(timeout=10)
        print(switch.ctl("stats"))
    finally:
        net.stop()
    return 1 if lost else 0


if __name__ == "__main__":
    sys.exit(main())
