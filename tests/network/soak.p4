// A table for each kind of index. Whatever they hold, every frame leaves by port 2.
#include <core.p4>
#include <v1model.p4>

header keys_t {
    bit<112> ethernet;
    bit<16> narrow;
    bit<48> wide;
    bit<32> v4;
    bit<128> v6;
    bit<32> mark;
}

struct headers_t { keys_t keys; }
struct metadata_t {}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    value_set<bit<16>>(64) watched;

    state start {
        packet.extract(hdr.keys);
        transition select(hdr.keys.narrow) {
            watched: seen;
            default: accept;
        }
    }
    state seen {
        hdr.keys.mark = 1;
        transition accept;
    }
}

control Lookups(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    direct_counter(CounterType.packets_and_bytes) uses;

    action mark(bit<32> value) { hdr.keys.mark = hdr.keys.mark + value; }

    table narrow {
        key = { hdr.keys.narrow : exact; }
        actions = { mark; }
        size = 2048;
    }
    table wide {
        key = { hdr.keys.wide : exact; }
        actions = { mark; }
        counters = uses;
        support_timeout = true;
        size = 2048;
    }
    table v4 {
        key = { hdr.keys.v4 : lpm; }
        actions = { mark; }
        size = 2048;
    }
    table v6 {
        key = { hdr.keys.v6 : lpm; }
        actions = { mark; }
        size = 2048;
    }
    table masked {
        key = { hdr.keys.v4 : ternary; hdr.keys.wide : ternary; }
        actions = { mark; }
        size = 2048;
    }
    table ranged {
        key = { hdr.keys.v4 : range; }
        actions = { mark; }
        size = 2048;
    }
    table either {
        key = { hdr.keys.narrow : exact; hdr.keys.wide : optional; }
        actions = { mark; }
        size = 2048;
    }
    table spread {
        key = { hdr.keys.narrow : exact; hdr.keys.v6 : selector; }
        actions = { mark; }
        @name("paths") implementation = action_selector(HashAlgorithm.crc32, 64, 16);
    }

    apply {
        narrow.apply();
        wide.apply();
        v4.apply();
        v6.apply();
        masked.apply();
        ranged.apply();
        either.apply();
        spread.apply();
        std.egress_spec = 2;
    }
}

control Nothing(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {}
}

control Checksums(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}

V1Switch(Parse(), Checksums(), Lookups(), Nothing(), Checksums(), Deparse()) main;
