"""Controllers written with finsy, against a switch on veth pairs.

host1 ─ 1 ┐
host2 ─ 2 ┼ switch ─ finsy
host3 ─ 3 ┘
"""

import asyncio
import functools

import finsy as fy
import pytest
from finsy.p4entity import P4ValueSetMember
from rig import ETHER_TYPE, PATIENCE, PORTS, ROOT, frame, next_frame, run


def asynchronous(test):
    @functools.wraps(test)
    def wrapper(**fixtures):
        asyncio.run(asyncio.wait_for(test(**fixtures), 2 * PATIENCE))

    return wrapper


def controller(switch, build, **options):
    options = fy.SwitchOptions(
        p4info=build.p4info, p4blob=build.bundle, device_id=0, **options
    )
    return fy.Switch("s1", switch.address, options)


def station(address, port):
    return fy.P4TableEntry(
        "stations", match=fy.Match(dst=address), action=fy.Action("forward", port=port)
    )


def source(address, **more):
    return fy.P4TableEntry(
        "sources", match=fy.Match(src=address), action=fy.Action("NoAction"), **more
    )


async def listening(messages):
    """The next message. finsy queues them only once it has been asked for one."""
    task = asyncio.ensure_future(anext(messages))
    await asyncio.sleep(0)
    return task


async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)


@asynchronous
async def test_a_switch_learns_by_digests(start, build, wires):
    async with controller(start(), build) as sw:
        flood = fy.P4TableEntry(
            "stations", is_default_action=True, action=fy.Action("flood", group=1)
        )
        settings = fy.P4DigestEntry("station_t", max_list_size=1, ack_timeout_ns=10**12)
        await sw.write(
            [+fy.P4MulticastGroupEntry(1, replicas=PORTS), ~flood, +settings]
        )
        digest = await listening(sw.read_digests("station_t"))

        wires[1].send(frame(0xB, 0xA))
        assert sorted(next_frame(wires)[0] for _ in range(2)) == [2, 3]
        digest = await digest
        assert list(digest) == [{"address": 0xA, "port": 1}]
        learnt = digest[0]
        await sw.write(
            [
                +station(learnt["address"], learnt["port"]),
                +source(learnt["address"]),
                digest.ack(),
            ]
        )

        wires[2].send(frame(0xA, 0xB))
        assert next_frame(wires) == (1, frame(0xA, 0xB))
        [counted] = [
            entry async for entry in sw.read(fy.P4DirectCounterEntry("deliveries"))
        ]
        assert (counted.packet_count, counted.byte_count) == (1, 60)
        await sw.delete_all()
        assert [entry async for entry in sw.read(fy.P4TableEntry("stations"))] == []


@asynchronous
async def test_ecmp_keeps_flows_apart_and_avoids_a_port_that_is_down(
    start, build, wires
):
    def paths():
        for flow in range(32):
            wires[1].send(frame(1, flow))
        return {sent: port for port, sent in (next_frame(wires) for _ in range(32))}

    switch = start()
    async with controller(switch, build) as sw:
        hops = fy.P4IndirectAction(
            [((1, port), fy.Action("forward", port=port)) for port in (2, 3)]
        )
        route = fy.P4TableEntry("routes", match=fy.Match(dst="0/8"), action=hops)
        await sw.insert([route])
        [read] = [entry async for entry in sw.read(fy.P4TableEntry("routes"))]
        assert read.action == hops
        before = paths()
        assert set(before.values()) == {2, 3}
        assert paths() == before

        # The switch hears of the link in its own time, and until then loses frames to it.
        wires.pop(3)
        run("ip", "link", "set", "host3", "down")
        lost = next(sent for sent, port in before.items() if port == 3)
        wires[2].settimeout(0.05)
        while True:
            wires[1].send(lost)
            try:
                assert wires[2].recv(2048) == lost
                break
            except TimeoutError:
                await asyncio.sleep(0)
        assert set(paths().values()) == {2}


@asynchronous
async def test_packets_go_in_and_out_with_their_metadata(start, build, wires):
    async with controller(start(), build) as sw:
        trapped = fy.P4ValueSetEntry("trapped", members=[P4ValueSetMember(ETHER_TYPE)])
        await sw.modify([trapped])
        packet = await listening(sw.read_packets())
        wires[3].send(frame(1, 2))
        packet = await packet
        assert (packet.payload, packet.metadata) == (
            frame(1, 2),
            {"ingress_port": 3, "reason": 5},
        )

        await sw.write([fy.P4PacketOut(frame(3, 4), egress_port=2, pad=0)])
        assert next_frame(wires) == (2, frame(3, 4))


@asynchronous
async def test_only_an_entry_with_a_timeout_is_reported_idle(start, build):
    async with controller(start(), build) as sw:
        idle = await listening(sw.read_idle_timeouts())
        await sw.insert([source(1), source(2, idle_timeout_ns=50_000_000)])
        assert [entry["src"] for entry in await idle] == [2]


@asynchronous
async def test_a_backup_takes_over_and_finds_the_entries(start, build, wires):
    switch = start()
    first = controller(switch, build)
    await first.__aenter__()
    await first.insert([station(1, 2)])
    async with controller(switch, build) as second:
        assert (first.is_primary, second.is_primary) == (True, False)
        with pytest.raises(fy.P4ClientError) as refusal:
            await second.modify([station(1, 3)])
        assert refusal.value.code == fy.GRPCStatusCode.PERMISSION_DENIED

        await first.__aexit__(None, None, None)
        await until(lambda: second.is_primary)
        await second.modify([station(1, 3)])
        wires[1].send(frame(1, 0))
        assert next_frame(wires)[0] == 3


@asynchronous
async def test_a_unix_socket_serves_both_services(start, build, tmp_path):
    switch = start(listen=f"unix:{tmp_path}/switch")
    async with controller(switch, build) as sw:
        await sw.insert([station(1, 2)])
    assert switch.ctl("table_num_entries", "stations") == "1\n"


def certify(folder, name, key, authority=None):
    """Makes NAME.pem and NAME.key, signed by `authority` or else by themselves."""
    pem, secret = folder / f"{name}.pem", folder / f"{name}.key"
    words = [
        "-newkey",
        *key.split(),
        "-nodes",
        "-subj",
        f"/CN={name}",
        "-out",
        pem,
        "-keyout",
        secret,
    ]
    if authority:
        words += [
            "-CA",
            authority[0],
            "-CAkey",
            authority[1],
            "-addext",
            "basicConstraints=CA:FALSE",
        ]
    run("openssl", "req", "-x509", *words, "-addext", "subjectAltName=IP:127.0.0.1")
    return pem, secret


@pytest.mark.parametrize("key", ["rsa:2048", "ec -pkeyopt ec_paramgen_curve:P-256"])
@asynchronous
async def test_mutual_tls_admits_only_certified_clients(start, build, tmp_path, key):
    authority, rogue = (
        certify(tmp_path, "authority", key),
        certify(tmp_path, "rogue", key),
    )
    server, client = (
        certify(tmp_path, name, key, authority) for name in ("server", "client")
    )
    stranger = certify(tmp_path, "stranger", key, rogue)
    switch = start(
        "--tls-cert", server[0], "--tls-key", server[1], "--tls-ca", authority[0]
    )

    credentials = fy.GRPCCredentialsTLS(
        cacert=authority[0], cert=client[0], private_key=client[1]
    )
    async with controller(switch, build, channel_credentials=credentials) as sw:
        await sw.insert([station(1, 2)])

    def flags(trusted, own):
        return ["--tls-ca", trusted[0], "--tls-cert", own[0], "--tls-key", own[1]]

    assert (
        switch.ctl(*flags(authority, client), "table_num_entries", "stations") == "1\n"
    )
    for wrong in (
        [],
        ["--tls-ca", authority[0]],
        flags(authority, stranger),
        flags(rogue, client),
    ):
        with pytest.raises(AssertionError, match="error: cannot reach a switch"):
            switch.ctl(*wrong, "stats")


def test_a_switch_with_tls_admits_its_own_policy_engine(start, wires, tmp_path):
    pem, secret = certify(tmp_path, "server", "rsa:2048")
    policy = tmp_path / "s.policy"
    policy.write_text("def stations(pkt):\n    return forward(2)\n")
    start(
        ROOT / "examples/mininet/stations.p4",
        "--policy",
        policy,
        "--tls-cert",
        pem,
        "--tls-key",
        secret,
    )
    wires[1].send(frame(1, 0))
    assert next_frame(wires) == (2, frame(1, 0))


@pytest.mark.parametrize(("host", "warnings"), [("0.0.0.0", 1), ("127.0.0.1", 0)])
def test_listening_unprotected_beyond_loopback_gets_a_warning(start, host, warnings):
    process = start(listen=f"{host}:0").process
    process.terminate()
    assert process.stderr.read().count("without TLS") == warnings
