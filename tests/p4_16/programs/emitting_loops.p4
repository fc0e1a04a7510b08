#include "prelude.p4"

struct headers_t { test_h t; byte_h[3] s; }
struct meta_t {}

#define OWN_PARSER
PARSER(P) {
    state start { pkt.extract(h.t); transition element; }
    state element {
        pkt.extract(h.s.next);
        transition select(h.s.lastIndex) { 2: accept; default: element; }
    }
}

CONTROL(I) { apply {} }

#define OWN_DEPARSER
control D(packet_out pkt, in headers_t h) {
    apply {
        switch (h.t.op) {
            0: { for (int<8> i = 2; i >= 0; i = i - 1) { pkt.emit(h.s[i]); } }
            1: {
                for (bit<8> i in 0 .. 2) {
                    if (i == h.t.a) { continue; }
                    if (i == h.t.b) { break; }
                    pkt.emit(h.s[i]);
                }
            }
            2: {
                for (bit<8> i in 1 .. 2) {
                    for (bit<8> j = 0; j <= i; j += 1) { pkt.emit(h.s[j]); }
                }
            }
        }
        pkt.emit(h.t);
    }
}

#include "pipeline.p4"
