#include "prelude.p4"

struct headers_t { test_h t; byte_h[3] s; byte_h[3] copy; }
struct meta_t {}

#define OWN_PARSER
PARSER(P) {
    state start { pkt.extract(h.t); transition element; }
    state element {
        pkt.extract(h.s.next);
        h.t.c = (bit<8>) h.s.lastIndex;
        transition select(h.s.last.v[7:7]) { 0: element; 1: accept; }
    }
}

CONTROL(I) {
    apply {
        h.t.d = sm.parser_error == error.StackOutOfBounds ? 8w1 : 0;
        switch (h.t.op) {
            1: { h.s.push_front(1); h.s[0] = { 0x0f }; }
            2: { h.s.pop_front(2); }
            3: { h.copy = h.s; h.s[0].v = 0x0f; }
            4: { h.t.b = h.s[h.t.a].v; h.s[h.t.a].v = 0x0f; }
            5: { h.s[h.t.a].setInvalid(); }
            6: { for (byte_h e in h.s) { if (e.isValid()) { h.t.b += e.v; } } }
            7: { h.s.push_front(4); }
        }
    }
}

#include "pipeline.p4"
