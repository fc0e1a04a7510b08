"""A session with p4runtime-shell, given an address, a P4Info and a bundle."""

import sys

import p4runtime_sh.shell as sh
from p4runtime_sh.p4runtime import P4RuntimeWriteException


def main(address: str, p4info: str, bundle: str) -> None:
    sh.setup(
        device_id=0,
        grpc_addr=address,
        election_id=(0, 1),
        config=sh.FwdPipeConfig(p4info, bundle),
    )

    member = sh.ActionProfileMember("paths")(member_id=1, action="forward")
    member.action["port"] = "2"
    member.insert()
    sh.ActionProfileGroup("paths")(group_id=1).add(1).insert()
    route = sh.TableEntry("routes")(group_id=1)
    route.match["hdr.ethernet.dst"] = "00:00:00:00:01:00/40"
    route.insert()

    rule = sh.TableEntry("acl")(action="forward", priority=3)
    rule.match["ether_type"] = "0x8800&&&0xff00"
    rule.match["ingress_port"] = "2..3"
    rule.action["port"] = "1"
    rule.insert()
    assert [entry.msg() for entry in sh.TableEntry("acl").read()] == [rule.msg()]
    try:
        rule.insert()
    except P4RuntimeWriteException as refusal:
        print(refusal)

    sh.MulticastGroupEntry(1).add(1).add(2, 7).insert()
    sh.CloneSessionEntry(5).add(3).insert()
    meter = sh.MeterEntry("policer")
    meter.index, meter.cir, meter.pir = 7, 10, 20
    meter.modify()
    assert [
        cell.index
        for cell in sh.MeterEntry("policer").read()
        if cell.msg().HasField("config")
    ] == [7]
    assert len(list(sh.CounterEntry("arrivals").read())) == 8
    print(sh.APIVersion())
    sh.teardown()

    # A later session gets the P4Info from the switch.
    sh.setup(device_id=0, grpc_addr=address, election_id=(0, 2))
    assert len(list(sh.TableEntry("routes").read())) == 1
    sh.teardown()


if __name__ == "__main__":
    main(*sys.argv[1:])
