// Finds the pairs of hosts that send the most, with a count-min sketch.
//
// Three rows of counters are indexed by three hashes of the pair. Collisions only ever add, so the
// least of the three is the best estimate. When it reaches the threshold the controller is told, and
// from then on the pair takes the slow port. The controller starts a new period by resetting the rows.

#include <core.p4>
#include <v1model.p4>

const bit<32> COLUMNS = 4096;

header ethernet_t {
    bit<48> dst_addr;
    bit<48> src_addr;
    bit<16> ether_type;
}

header ipv4_t {
    bit<4>  version;
    bit<4>  ihl;
    bit<8>  tos;
    bit<16> total_length;
    bit<16> id;
    bit<3>  flags;
    bit<13> offset;
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> checksum;
    bit<32> src_addr;
    bit<32> dst_addr;
}

struct headers_t {
    ethernet_t ethernet;
    ipv4_t     ipv4;
}

struct metadata_t {}

struct pair_t {
    bit<32> src;
    bit<32> dst;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            0x0800: ipv4;
            default: accept;
        }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        transition accept;
    }
}

// One row. A CRC is linear, so it is the multiplier that makes the rows collide differently.
control Row(in pair_t pair, inout bit<32> estimate)(bit<64> multiplier) {
    register<bit<32>>(COLUMNS) counts;

    apply {
        bit<32> column;
        bit<32> count;
        hash(column, HashAlgorithm.crc32, 32w0, { (pair.src ++ pair.dst) * multiplier }, COLUMNS);
        @atomic {
            counts.read(count, column);
            count = count |+| 1;
            counts.write(column, count);
        }
        if (count < estimate) {
            estimate = count;
        }
    }
}

control Watch(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    Row(0x9e3779b97f4a7c15) row1;
    Row(0xbf58476d1ce4e5b9) row2;
    Row(0x94d049bb133111eb) row3;

    bit<32> limit = 0;
    bit<9> slow = 0;

    action drop() {
        mark_to_drop(std);
    }

    action forward(bit<9> port) {
        std.egress_spec = port;
    }

    action watch(bit<9> port, bit<32> threshold, bit<9> slow_port) {
        forward(port);
        limit = threshold;
        slow = slow_port;
    }

    table ports {
        key = { std.ingress_port: exact; }
        actions = { forward; watch; drop; }
        default_action = drop;
        size = 64;
    }

    apply {
        ports.apply();
        if (limit == 0 || !hdr.ipv4.isValid()) {
            return;
        }
        pair_t pair = { hdr.ipv4.src_addr, hdr.ipv4.dst_addr };
        bit<32> estimate = 0xffffffff;
        row1.apply(pair, estimate);
        row2.apply(pair, estimate);
        row3.apply(pair, estimate);
        if (estimate == limit) {
            digest(1, pair);
        }
        if (estimate >= limit) {
            forward(slow);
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

V1Switch(Parse(), Verify(), Watch(), Pass(), Update(), Deparse()) main;
