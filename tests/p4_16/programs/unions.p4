#include "prelude.p4"

header word_h { bit<16> v; }
header_union either_t { byte_h byte; word_h word; }
struct headers_t { test_h t; either_t[2] u; }
struct meta_t {}

#define OWN_PARSER
PARSER(P) {
    state start { pkt.extract(h.t); pkt.extract(h.u.next.byte); pkt.extract(h.u.next.word); transition accept; }
}

void widen(inout word_h word) { word = { 0x1234 }; }

CONTROL(I) {
    apply {
        switch (h.t.op) {
            1: { h.u[0].word.setValid(); h.u[0].word.v = 0x0102; }
            2: { h.u[0] = h.u[1]; }
            3: { h.u[1].byte = h.u[0].byte; }
            4: { widen(h.u[0].word); }
            5: { h.u[0] = {#}; }
        }
        h.t.c = h.u[0].isValid() ? 8w1 : 0;
        h.t.d = h.u[0] == h.u[1] ? 8w1 : 0;
    }
}

#include "pipeline.p4"
