#include "plain.p4"

enum shade_t { light, dark }
enum bit<8> digit_t { one = 1 }

CONTROL(I) {
    apply {
        assert(h.t.op == 0);
        log_msg("plain {}");
        log_msg("a is {}, " ++ "and the header {}", { h.t.a, h.t });
        log_msg("{} {} {}", { -(int<8>)h.t.a, shade_t.dark, sm.parser_error });
        log_msg("{} {}, and no {}", { (digit_t)h.t.b, (digit_t)h.t.c });
        log_msg("whole {}", (byte_h) { h.t.d });
    }
}

#include "pipeline.p4"
