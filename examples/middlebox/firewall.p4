// A middlebox. It calls TCP and UDP to the ports of remote logins and databases sensitive.

#include <core.p4>
#include <v1model.p4>

// The lab says how many links the middlebox has.
#ifndef LINKS
#define LINKS 2
#endif

const bit<8> ORDINARY = 0;
const bit<8> SENSITIVE = 1;

// What the switches put in front of a host's frame. Only the verdict is ours to change.
header tag_t { bit<120> before; bit<8> verdict; bit<128> after; }

header ethernet_t { bit<96> addresses; bit<16> ethertype; }
header ipv4_t {
    bit<4> version;
    bit<4> ihl;
    bit<43> before;
    bit<13> fragment_offset;
    bit<8> ttl;
    bit<8> protocol;
    bit<80> after;
}
header options_t { varbit<320> options; }
header ports_t { bit<16> src; bit<16> dst; }

struct headers_t {
    tag_t tag;
    ethernet_t ethernet;
    ipv4_t ipv4;
    options_t options;
    ports_t ports;
}
struct metadata_t {}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.tag);
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ethertype) {
            0x0800: ipv4;
            default: accept;
        }
    }
    state ipv4 {
        packet.extract(hdr.ipv4);
        verify(hdr.ipv4.ihl >= 5, error.HeaderTooShort);
        packet.extract(hdr.options, ((bit<32>)hdr.ipv4.ihl - 5) * 32);
        transition select(hdr.ipv4.fragment_offset, hdr.ipv4.protocol) {
            (0, 6): ports;
            (0, 17): ports;
            default: accept;
        }
    }
    state ports {
        packet.extract(hdr.ports);
        transition accept;
    }
}

control Judge(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action say(bit<8> verdict) { hdr.tag.verdict = verdict; }

    table services {
        key = { hdr.ports.dst : exact; }
        actions = { say; }
        const entries = {
            22: say(SENSITIVE);
            23: say(SENSITIVE);
            3306: say(SENSITIVE);
            5432: say(SENSITIVE);
        }
        default_action = say(ORDINARY);
    }

    apply {
        if (hdr.ports.isValid()) {
            services.apply();
        }
        // Out by the other link, or back if there is only one.
        std.egress_spec = LINKS - 1 - std.ingress_port;
    }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}

control Nothing(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

control Pass(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {}
}

V1Switch(Parse(), Nothing(), Judge(), Pass(), Nothing(), Deparse()) main;
