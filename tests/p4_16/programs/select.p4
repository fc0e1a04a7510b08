#include "plain.p4"

error { Odd }
struct member_t { bit<8> a; bit<8> b; }

#define OWN_PARSER
#define GIVES(name, result) state name { h.t.c = result; transition accept; }
PARSER(P) {
    value_set<bit<8>>(2) chosen;
    state start {
        pkt.extract(h.t);
        transition select(h.t.op) { 0: patterns; 1: signed; 2: set; 3: variable; 4: ahead; 5: checked; 6: reject; }
    }
    state patterns {
        transition select(h.t.a, h.t.b) {
            (0x10 &&& 0xf0, _): one;
            (9 .. 3, _): one;
            (3 .. 0x20, 1): two;
            default: three;
        }
    }
    state signed { transition select((int<8>) h.t.a) { -2 .. 2: one; -100 .. -50: two; _: three; } }
    state set { transition select(h.t.a) { 1: two; chosen: one; _: three; } }
    state variable { transition select(h.t.a) { h.t.b: one; _: three; } }
    state ahead { h.t.c = pkt.lookahead<member_t>().b; pkt.advance(8); transition accept; }
    state checked { verify(h.t.a[0:0] == 0, error.Odd); transition one; }
    GIVES(one, 1) GIVES(two, 2) GIVES(three, 3)
}

CONTROL(I) {
    apply {
        if (sm.parser_error == error.NoMatch) { h.t.d = 1; }
        else if (sm.parser_error == error.Odd) { h.t.d = 2; }
        else if (sm.parser_error == error.PacketTooShort) { h.t.d = 3; }
    }
}

#include "pipeline.p4"
