// An IPv4 router with an access list and equal-cost paths.
//
// A route names a run of next hops, and a hash of the flow picks one of them, so that a flow's
// packets stay in order. A packet with a wrong checksum, or at the end of its TTL, is dropped.

#include <core.p4>
#include <v1model.p4>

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

header options_t {
    varbit<320> bytes;
}

// The start of TCP and of UDP.
header ports_t {
    bit<16> src;
    bit<16> dst;
}

struct headers_t {
    ethernet_t ethernet;
    ipv4_t     ipv4;
    options_t  options;
    ports_t    ports;
}

struct metadata_t {
    bit<16> src_port;
    bit<16> dst_port;
    bit<16> next_hop;
}

error { BadHeaderLength }

#define IPV4_FIELDS { \
    hdr.ipv4.version, hdr.ipv4.ihl, hdr.ipv4.tos, hdr.ipv4.total_length, hdr.ipv4.id, \
    hdr.ipv4.flags, hdr.ipv4.offset, hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.src_addr, \
    hdr.ipv4.dst_addr, hdr.options.bytes }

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
        verify(hdr.ipv4.ihl >= 5, error.BadHeaderLength);
        packet.extract(hdr.options, ((bit<32>) hdr.ipv4.ihl - 5) * 32);
        // Only a first fragment has ports.
        transition select(hdr.ipv4.offset, hdr.ipv4.protocol) {
            (0, 6): ports;
            (0, 17): ports;
            default: accept;
        }
    }

    state ports {
        packet.extract(hdr.ports);
        meta.src_port = hdr.ports.src;
        meta.dst_port = hdr.ports.dst;
        transition accept;
    }
}

control Route(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    direct_counter(CounterType.packets) acl_hits;

    action drop() {
        mark_to_drop(std);
    }

    action spread(bit<16> first, bit<16> count) {
        hash(meta.next_hop, HashAlgorithm.crc16, first,
             { hdr.ipv4.src_addr, hdr.ipv4.dst_addr, hdr.ipv4.protocol, meta.src_port, meta.dst_port },
             count);
    }

    action via(bit<48> mac, bit<9> port) {
        hdr.ethernet.src_addr = hdr.ethernet.dst_addr;
        hdr.ethernet.dst_addr = mac;
        hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
        std.egress_spec = port;
    }

    table acl {
        key = {
            hdr.ipv4.src_addr: ternary;
            hdr.ipv4.dst_addr: ternary;
            hdr.ipv4.protocol: optional;
            meta.dst_port: range;
        }
        actions = { NoAction; drop; }
        counters = acl_hits;
        size = 4096;
    }

    table routes {
        key = { hdr.ipv4.dst_addr: lpm; }
        actions = { spread; drop; }
        default_action = drop;
        size = 65536;
    }

    table next_hops {
        key = { meta.next_hop: exact; }
        actions = { via; drop; }
        default_action = drop;
        size = 1024;
    }

    apply {
        bool is_sound = std.parser_error == error.NoError && std.checksum_error == 0;
        if (!hdr.ipv4.isValid() || !is_sound || hdr.ipv4.ttl <= 1) {
            drop();
            return;
        }
        switch (acl.apply().action_run) {
            drop: { return; }
        }
        switch (routes.apply().action_run) {
            spread: { next_hops.apply(); }
        }
    }
}

control Pass(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {}
}

control Verify(inout headers_t hdr, inout metadata_t meta) {
    apply {
        verify_checksum(hdr.ipv4.isValid(), IPV4_FIELDS, hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control Update(inout headers_t hdr, inout metadata_t meta) {
    apply {
        update_checksum(hdr.ipv4.isValid(), IPV4_FIELDS, hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr);
    }
}

V1Switch(Parse(), Verify(), Route(), Pass(), Update(), Deparse()) main;
