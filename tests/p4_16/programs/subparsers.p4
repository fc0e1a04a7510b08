#include "prelude.p4"

struct headers_t { test_h t; byte_h x; byte_h y; }
struct meta_t {}

parser One<T>(packet_in pkt, out T header_, inout bit<8> calls)(bit<8> forbidden) {
    bit<8> fresh = 1;
    state start {
        calls += fresh;
        fresh = 0x40;
        transition select(pkt.lookahead<bit<8>>()) { forbidden: reject; default: take; }
    }
    state take { pkt.extract(header_); transition accept; }
}

#define OWN_PARSER
PARSER(P) {
    One<byte_h>(0xff) one;
    state start {
        pkt.extract(h.t);
        if (h.t.op == 1) { one.apply(pkt, h.x, h.t.a); h.t.b = 1; } else { h.t.b = 2; }
        one.apply(pkt, h.y, h.t.a);
        h.t.c = 3;
        transition accept;
    }
}

CONTROL(I) { apply { h.t.d = 6w0 ++ (bit<1>) h.x.isValid() ++ (bit<1>) h.y.isValid(); } }

#include "pipeline.p4"
