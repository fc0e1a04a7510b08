"""A Mininet script as people have them for BMv2. It knows nothing of Pipewright.

h1 ─ 1 s1 2 ─ 2 s2 1 ─ h2, where s1 is a `simple_switch_grpc` and s2 a `simple_switch`.
"""

import socket
import subprocess
import sys
import time
from typing import Any

from mininet.net import Mininet
from mininet.node import Controller, Switch

PROGRAM, FOLDER = sys.argv[1:]
COMMANDS = {
    "s1": f"simple_switch_grpc {{ports}} --pcap {FOLDER} --nanolog ipc://{FOLDER}/log.ipc --device-id 0 "
    f"{PROGRAM} --log-console --thrift-port 9090 "
    "-- --grpc-server-addr 127.0.0.1:50051 --cpu-port 510 --priority-queues 8",
    "s2": f"simple_switch {{ports}} --pcap={FOLDER} --thrift-port 9091 --device-id 1 {PROGRAM}",
}
ENTRIES = """table_set_default Switching.stations Switching.flood 1
mc_mgrp_create 1
mc_node_create 0 1 2
mc_node_associate 1 0
"""


class Bmv2Switch(Switch):
    def __init__(self, name: str, thrift_port: int, **params: Any) -> None:
        super().__init__(name, **params)
        self.thrift_port = thrift_port

    def start(self, controllers: list[Controller]) -> None:
        ports = " ".join(
            f"-i {port}@{intf}" for port, intf in self.intfs.items() if not intf.IP()
        )
        self.cmd(
            COMMANDS[self.name].format(ports=ports)
            + f" >{FOLDER}/{self.name}.log 2>&1 &"
        )
        self.switch_pid = self.lastPid
        while True:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.thrift_port)) == 0:
                    break
            time.sleep(0.01)
        cli = ["simple_switch_CLI", "--thrift-port", str(self.thrift_port)]
        subprocess.run(cli, input=ENTRIES, text=True, check=True)

    def stop(self, deleteIntfs: bool = True) -> None:
        self.cmd(f"kill {self.switch_pid}; wait")
        super().stop(deleteIntfs)


def main() -> None:
    net = Mininet(switch=Bmv2Switch, controller=None)
    switches = [net.addSwitch(f"s{n}", thrift_port=9089 + n) for n in (1, 2)]
    for n, switch in enumerate(switches, start=1):
        net.addLink(net.addHost(f"h{n}"), switch)
    net.addLink(*switches)
    net.start()
    print(f"lost: {net.pingAll(timeout=30)}")
    net.stop()


if __name__ == "__main__":
    main()
