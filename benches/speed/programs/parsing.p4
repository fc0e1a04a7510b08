// The parser of the parsing benchmarks. Without MTAG or DEEP it goes from Ethernet to TCP.
#include <core.p4>
#include <v1model.p4>

header ethernet_t { bit<48> destination; bit<48> source; bit<16> ethertype; }
header vlan_t { bit<3> pcp; bit<1> dei; bit<12> vid; bit<16> ethertype; }
header mtag_t { bit<8> up1; bit<8> up2; bit<8> down1; bit<8> down2; bit<16> ethertype; }
header mpls_t { bit<20> label; bit<3> class; bit<1> bottom; bit<8> ttl; }
header udp_t { bit<16> source; bit<16> destination; bit<16> length; bit<16> checksum; }
header vxlan_t { bit<8> flags; bit<24> reserved; bit<24> vni; bit<8> more_reserved; }

header ipv4_t {
    bit<4> version; bit<4> ihl; bit<6> dscp; bit<2> ecn; bit<16> length;
    bit<16> id; bit<3> flags; bit<13> offset;
    bit<8> ttl; bit<8> protocol; bit<16> checksum;
    bit<32> source; bit<32> destination;
}

header ipv6_t {
    bit<4> version; bit<8> class; bit<20> flow;
    bit<16> length; bit<8> protocol; bit<8> hops;
    bit<128> source; bit<128> destination;
}

header tcp_t {
    bit<16> source; bit<16> destination; bit<32> sequence; bit<32> acknowledgement;
    bit<4> offset; bit<4> reserved; bit<8> flags; bit<16> window;
    bit<16> checksum; bit<16> urgent;
}

struct headers_t {
    ethernet_t ethernet;
    vlan_t[2] vlan;
    mtag_t mtag;
    mpls_t[3] mpls;
    ipv4_t ipv4;
    ipv6_t ipv6;
    udp_t udp;
    vxlan_t vxlan;
    ethernet_t inner_ethernet;
    ipv4_t inner_ipv4;
    tcp_t tcp;
}

struct metadata_t {}

parser Parse(packet_in packet, out headers_t h, inout metadata_t m, inout standard_metadata_t s) {
    state start {
        packet.extract(h.ethernet);
        transition select(h.ethernet.ethertype) {
            0x0800: ipv4;
#if defined(MTAG) || defined(DEEP)
            0x8100: vlan;
#endif
#ifdef DEEP
            0x86dd: ipv6;
            0x8847: mpls;
#endif
            default: accept;
        }
    }

    state vlan {
        packet.extract(h.vlan.next);
        transition select(h.vlan.last.ethertype) {
            0x0800: ipv4;
#ifdef MTAG
            0xaaaa: mtag;
#else
            0x8100: vlan;
            0x86dd: ipv6;
            0x8847: mpls;
#endif
            default: accept;
        }
    }

    state mtag {
        packet.extract(h.mtag);
        transition select(h.mtag.ethertype) { 0x0800: ipv4; default: accept; }
    }

    state mpls {
        packet.extract(h.mpls.next);
        transition select(h.mpls.last.bottom) { 0: mpls; default: under_mpls; }
    }

    state under_mpls {
        transition select(packet.lookahead<bit<4>>()) { 4: ipv4; 6: ipv6; default: accept; }
    }

    state ipv4 {
        packet.extract(h.ipv4);
        verify(h.ipv4.ihl >= 5, error.HeaderTooShort);
        packet.advance(((bit<32>) h.ipv4.ihl - 5) * 32);
        transition select(h.ipv4.protocol) { 6: tcp; 17: udp; default: accept; }
    }

    state ipv6 {
        packet.extract(h.ipv6);
        transition select(h.ipv6.protocol) { 6: tcp; 17: udp; default: accept; }
    }

    state udp {
        packet.extract(h.udp);
        transition select(h.udp.destination) {
#ifdef DEEP
            4789: vxlan;
#endif
            default: accept;
        }
    }

    state vxlan {
        packet.extract(h.vxlan);
        packet.extract(h.inner_ethernet);
        transition select(h.inner_ethernet.ethertype) { 0x0800: inner_ipv4; default: accept; }
    }

    state inner_ipv4 {
        packet.extract(h.inner_ipv4);
        verify(h.inner_ipv4.ihl >= 5, error.HeaderTooShort);
        packet.advance(((bit<32>) h.inner_ipv4.ihl - 5) * 32);
        transition select(h.inner_ipv4.protocol) { 6: tcp; default: accept; }
    }

    state tcp {
        packet.extract(h.tcp);
        transition accept;
    }
}

control Checksums(inout headers_t h, inout metadata_t m) { apply {} }
control Stage(inout headers_t h, inout metadata_t m, inout standard_metadata_t s) { apply {} }
control Deparse(packet_out packet, in headers_t h) { apply { packet.emit(h); } }

V1Switch(Parse(), Checksums(), Stage(), Stage(), Checksums(), Deparse()) main;
