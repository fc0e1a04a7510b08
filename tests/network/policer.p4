// Counts what it gets, lets 30 packets through, drops the one with IP id 5, and spoils the TCP
// checksum of the one with id 9.
#include <core.p4>
#include <v1model.p4>

header ethernet_t { bit<96> addresses; bit<16> type; }
header ipv4_t { bit<32> start; bit<16> id; bit<112> rest; }
header tcp_t { bit<128> start; bit<16> checksum; }
struct headers_t { ethernet_t ethernet; ipv4_t ipv4; tcp_t tcp; }
struct metadata_t {}

parser Parse(packet_in packet, out headers_t h, inout metadata_t m, inout standard_metadata_t s) {
    state start {
        packet.extract(h.ethernet);
        packet.extract(h.ipv4);
        packet.extract(h.tcp);
        transition accept;
    }
}

control Police(inout headers_t h, inout metadata_t m, inout standard_metadata_t s) {
    counter(1, CounterType.packets_and_bytes) seen;
    meter(1, MeterType.packets) allowance;

    apply {
        bit<2> colour;
        seen.count(0);
        allowance.execute_meter(0, colour);
        s.egress_spec = 2;
        if (colour != 0 || h.ipv4.id == 5) {
            mark_to_drop(s);
        } else if (h.ipv4.id == 9) {
            h.tcp.checksum = h.tcp.checksum ^ 1;
        }
    }
}

control Nothing(inout headers_t h, inout metadata_t m, inout standard_metadata_t s) { apply {} }
control Checksums(inout headers_t h, inout metadata_t m) { apply {} }
control Deparse(packet_out packet, in headers_t h) { apply { packet.emit(h); } }

V1Switch(Parse(), Checksums(), Police(), Nothing(), Checksums(), Deparse()) main;
