#include "plain.p4"

CONTROL(I) {
    apply {
        assert(h.t.op == 0);
        log_msg("plain {}");
        log_msg("a is {}, " ++ "and the header {}", { h.t.a, h.t });
        digest(1, { h.t.a });
    }
}

#include "pipeline.p4"
