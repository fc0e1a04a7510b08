#include "prelude.p4"

header option_h { bit<8> length; varbit<24> data; bit<8> trailer; }
struct headers_t { test_h t; option_h[2] o; }
struct meta_t {}

#define OWN_PARSER
PARSER(P) {
    state start { pkt.extract(h.t); transition option; }
    state option {
        pkt.extract(h.o.next, (bit<32>) pkt.lookahead<bit<8>>());
        transition select(h.o.lastIndex) { 0: option; default: accept; }
    }
}

CONTROL(I) {
    apply {
        switch (sm.parser_error) {
            error.NoError: { h.t.d = 0; }
            error.PacketTooShort: { h.t.d = 1; }
            error.HeaderTooShort: { h.t.d = 2; }
            error.ParserInvalidArgument: { h.t.d = 3; }
        }
        h.t.c = h.o[0].data == h.o[1].data ? 8w1 : 0;
        switch (h.t.op) {
            1: { h.o.pop_front(1); }
            2: { varbit<24> kept = h.o[0].data; h.o[0].data = h.o[1].data; h.o[1].data = kept; }
            3: { h.o[1] = h.o[0]; }
            4: { h.o[0].setInvalid(); h.o[1].setInvalid(); h.t.c = 0; }
        }
    }
}

#include "pipeline.p4"
