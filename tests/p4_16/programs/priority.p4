#include "plain.p4"

CONTROL(I) {
    apply {
        sm.egress_spec = 1;
        sm.priority = h.t.op[2:0];
        h.t = h.t.a == 0 ? { h.t.op, 1, 2, 3, 4 } : { op = h.t.op, ... };
    }
}

#include "pipeline.p4"
