// `exit` ends ingress from any depth, and the calls that it cuts short still copy out.
#include "plain.p4"

control Inner(inout headers_t h, inout bit<8> x) {
    action leave(inout bit<8> y) { y = y + 1; h.t.d = 0x0d; exit; }
    action outer(inout bit<8> z) { z = z + 0x10; leave(z); h.t.d = 0xee; }
    table t {
        key = { h.t.op : exact; }
        actions = { outer(x); }
        const entries = { 1 : outer(x); }
    }
    apply {
        if (h.t.op == 0) { outer(x); }
        t.apply();
        if (h.t.op == 2) { return; }
        x = 0x77;
    }
}

CONTROL(I) { apply { Inner.apply(h, h.t.a); h.t.b = 0x0b; } }

#define OWN_EGRESS
CONTROL(E) { apply { h.t.c = 0x0c; } }

#include "pipeline.p4"
