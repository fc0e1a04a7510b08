#include "plain.p4"

enum bit<8> code_t { low = 3 }

void invert(inout bit<4> nibble) { nibble = ~nibble; }

CONTROL(I) {
    apply {
        switch (h.t.op) {
            0: { h.t.a[5:2] = h.t.b[3:0]; }
            1: { h.t.a[7:2][3:1] = 0; }
            2: { invert(h.t.a[6:3]); }
            3: { h.t.c = (bit<8>) h.t.a[h.t.b +: 4]; }
            4: { h.t.a[h.t.b +: 4] = 0xf; }
            5: { h.t.a[7:4] += 1; }
            6: { code_t code = code_t.low; code[7:4] = h.t.b[3:0]; h.t.a = code; }
        }
    }
}

#include "pipeline.p4"
