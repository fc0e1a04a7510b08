"""p4runtime-shell, PTF and Mininet, each in a process of its own."""

import json
import os
import sys
from pathlib import Path

from rig import PATIENCE, PORTS, ROOT, frame, next_frame, run
from scapy.layers.inet import ICMP
from scapy.utils import rdpcap

HERE = Path(__file__).parent

# Marking Mininet as initialised keeps it from raising the whole machine's kernel limits.
WITH_MININET = """import runpy, sys, mininet.net
mininet.net.Mininet.inited = True
sys.argv.pop(0)
runpy.run_path(sys.argv[0], run_name="__main__")"""


def mininet(*words):
    return run("/usr/bin/python3", "-c", WITH_MININET, *words)


def test_p4runtime_shell_programs_the_switch(start, build, wires):
    switch, python = start(), os.environ["PIPEWRIGHT_SHELL_PYTHON"]
    output = run(
        python, HERE / "shell_session.py", switch.address, build.p4info, build.bundle
    )
    assert (
        "ALREADY_EXISTS, 'an entry of `Switching.acl` with this key exists already'"
        in output
    )
    for ingress, egress in [(1, 2), (3, 1)]:
        wires[ingress].send(frame(0x101, 0))
        assert next_frame(wires)[0] == egress
    assert (
        switch.ctl("mirroring_get", 5) == "MirroringSessionConfig(mgid=None, port=3)\n"
    )


def test_ptf_sees_the_right_frames_on_veth(start, build, tmp_path):
    entries = tmp_path / "commands.txt"
    entries.write_text(
        "table_add stations forward 00:00:00:00:00:02 => 2\ntable_set_default stations flood 1\n"
        "mc_mgrp_create 1\nmc_node_create 0 1 2 3\nmc_node_associate 1 0\n"
    )
    switch = start(build.bundle, "--entries", entries)
    ports = [f"-i{port}@host{port}" for port in PORTS]
    flags = [
        f"--default-timeout={PATIENCE}",
        f"--log-file={tmp_path}/ptf.log",
        "forwarding.Unicast",
        "forwarding.Flood",
    ]
    run(
        Path(sys.executable).with_name("ptf"),
        "--test-dir",
        HERE / "ptf_cases",
        *ports,
        *flags,
    )
    ports = json.loads(switch.ctl("--json", "show_ports"))
    assert [port["tx_packets"] for port in ports] == [1, 2, 1]


def test_a_mininet_script_for_bmv2_pings_through_the_shims(build, tmp_path):
    assert "lost: 0" in mininet(HERE / "mininet_shims.py", build.bundle, tmp_path)
    for capture in ("s1-eth1_in", "s1-eth2_out", "s2-eth2_in", "s2-eth1_out"):
        frames = rdpcap(str(tmp_path / f"{capture}.pcap"))
        assert sorted(sent[ICMP].type for sent in frames if ICMP in sent) == [0, 8]
    assert (tmp_path / "s1.log").read_text().count("warning:") == 1


def test_the_mininet_example_pings(build):
    assert "stations" in mininet(ROOT / "examples/mininet/pipewright_mininet.py")
