// Joins ports 1 and 2, and writes VERSION twice at the start of a UDP payload: once in the ingress
// and once in the egress. It counts those packets in a register and in a counter.

#include <core.p4>
#include <v1model.p4>
#include "version.p4"

header ethernet_t { bit<96> addresses; bit<16> ethertype; }
header ipv4_t { bit<72> before; bit<8> protocol; bit<80> after; }
header udp_t { bit<48> before; bit<16> checksum; bit<8> ingress; bit<8> egress; }
struct headers_t { ethernet_t ethernet; ipv4_t ipv4; udp_t udp; }
struct metadata_t {}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ethertype) { 0x800: ipv4; default: accept; }
    }
    state ipv4 {
        packet.extract(hdr.ipv4);
        transition select(hdr.ipv4.protocol) { 17: udp; default: accept; }
    }
    state udp {
        packet.extract(hdr.udp);
        transition accept;
    }
}

control Patch(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    register<bit<32>>(1) tally;
    counter(1, CounterType.packets) datagrams;
    action forward(bit<9> port) { std.egress_spec = port; }
    table patches {
        key = { std.ingress_port : exact; }
        actions = { forward; }
    }
    apply {
        patches.apply();
        if (hdr.udp.isValid()) {
            bit<32> count;
            tally.read(count, 0);
            tally.write(0, count + 1);
            datagrams.count(0);
            hdr.udp.checksum = 0;
            hdr.udp.ingress = VERSION;
        }
    }
}

control Stamp(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.udp.isValid()) {
            hdr.udp.egress = VERSION;
        }
    }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}

control Nothing(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

V1Switch(Parse(), Nothing(), Patch(), Stamp(), Nothing(), Deparse()) main;
