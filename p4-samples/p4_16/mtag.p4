// The edge switch of an mTag network, for hosts that send their frames in a VLAN.
//
// A frame for a local host is switched at once. Any other is given four bytes that spell out its
// way through the core, and the far edge strips them. The core can run ../classic/mtag_core.p4.

#include <core.p4>
#include <v1model.p4>

const bit<9> CPU_PORT = 510;

enum bit<16> EtherType {
    VLAN = 0x8100,
    MTAG = 0xaaaa
}

header ethernet_t {
    bit<48> dst_addr;
    bit<48> src_addr;
    bit<16> ether_type;
}

header vlan_t {
    bit<3>  pcp;
    bit<1>  cfi;
    bit<12> vid;
    bit<16> ether_type;
}

header mtag_t {
    bit<8>  up1;
    bit<8>  up2;
    bit<8>  down1;
    bit<8>  down2;
    bit<16> ether_type;
}

struct headers_t {
    ethernet_t ethernet;
    vlan_t     vlan;
    mtag_t     mtag;
}

struct metadata_t {
    bool was_mtagged;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            EtherType.VLAN: vlan;
            default: accept;
        }
    }

    state vlan {
        packet.extract(hdr.vlan);
        transition select(hdr.vlan.ether_type) {
            EtherType.MTAG: mtag;
            default: accept;
        }
    }

    state mtag {
        packet.extract(hdr.mtag);
        transition accept;
    }
}

control Edge(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action drop() {
        mark_to_drop(std);
    }

    action forward(bit<9> port) {
        std.egress_spec = port;
    }

    action fault_to_cpu() {
        std.egress_spec = CPU_PORT;
        exit;
    }

    action strip_mtag() {
        hdr.vlan.ether_type = hdr.mtag.ether_type;
        hdr.mtag.setInvalid();
        meta.was_mtagged = true;
    }

    action add_mtag(bit<8> up1, bit<8> up2, bit<8> down1, bit<8> down2, bit<9> port) {
        hdr.mtag = { up1, up2, down1, down2, hdr.vlan.ether_type };
        hdr.vlan.ether_type = EtherType.MTAG;
        forward(port);
    }

    // Only the core may send an mTag. What no entry allows is a fault.
    table source_check {
        key = {
            hdr.mtag.isValid(): exact;
            std.ingress_port: exact;
        }
        actions = { NoAction; strip_mtag; fault_to_cpu; }
        default_action = fault_to_cpu;
        size = 128;
    }

    table local_switching {
        key = {
            hdr.ethernet.dst_addr: exact;
            hdr.vlan.vid: exact;
        }
        actions = { forward; }
        size = 4096;
    }

    table mtag_table {
        key = {
            hdr.ethernet.dst_addr: exact;
            hdr.vlan.vid: exact;
        }
        actions = { add_mtag; fault_to_cpu; }
        default_action = fault_to_cpu;
        size = 20000;
    }

    apply {
        source_check.apply();
        if (local_switching.apply().miss) {
            if (meta.was_mtagged) {
                drop();
            } else {
                mtag_table.apply();
            }
        }
    }
}

control Pass(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {}
}

control Verify(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

control Update(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr);
    }
}

V1Switch(Parse(), Verify(), Edge(), Pass(), Update(), Deparse()) main;
