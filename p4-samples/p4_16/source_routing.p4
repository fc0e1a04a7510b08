// Source routing: a frame carries the port to take at each switch, and each switch uses up one.
//
// The first switch writes the way for a plain frame, if it has an entry for its destination.
//
//   ethernet (0x88b5)  hop ... last hop  the original EtherType  payload

#include <core.p4>
#include <v1model.p4>

const bit<16> ROUTED = 0x88b5;
const int MAX_HOPS = 8;

header addresses_t {
    bit<48> dst;
    bit<48> src;
}

header ether_type_t {
    bit<16> value;
}

header hop_t {
    bool    is_last;
    bit<6>  reserved;
    bit<9>  port;
}

struct headers_t {
    addresses_t     addresses;
    ether_type_t    marker;
    hop_t[MAX_HOPS] hops;
}

struct metadata_t {}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.addresses);
        transition select(packet.lookahead<bit<16>>()) {
            ROUTED: marker;
            default: accept;
        }
    }

    state marker {
        packet.extract(hdr.marker);
        transition hop;
    }

    state hop {
        packet.extract(hdr.hops.next);
        transition select(hdr.hops.last.is_last) {
            true: accept;
            false: hop;
        }
    }
}

control Steer(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action drop() {
        mark_to_drop(std);
    }

    // Up to four ports, the first in the lowest 16 bits.
    action write_way(bit<3> length, bit<64> ports) {
        hdr.marker = { ROUTED };
        for (bit<3> hop = 0; hop < 4 && hop < length; hop = hop + 1) {
            hdr.hops[hop] = { hop + 1 == length || hop == 3, 0, (bit<9>) (ports >> (bit<8>) hop * 16) };
        }
    }

    table ways {
        key = { hdr.addresses.dst: exact; }
        actions = { write_way; }
        size = 1024;
    }

    apply {
        if (!hdr.marker.isValid()) {
            ways.apply();
        }
        if (std.parser_error != error.NoError || !hdr.hops[0].isValid()) {
            drop();
            return;
        }
        std.egress_spec = hdr.hops[0].port;
        if (hdr.hops[0].is_last) {
            hdr.marker.setInvalid();
        }
        hdr.hops.pop_front(1);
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

V1Switch(Parse(), Verify(), Steer(), Pass(), Update(), Deparse()) main;
