#include "plain.p4"

struct seen_t { bit<9> port; byte_h first; bool is_last; }

CONTROL(I) {
    apply {
        digest<seen_t>(1, { sm.ingress_port, { h.t.a }, h.t.op == 1 });
        // The digest has the values from the time of the call.
        h.t.a = 0;
    }
}

#include "pipeline.p4"
