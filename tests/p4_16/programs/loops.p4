#include "plain.p4"

bit<8> lowest_set(in bit<8> x) {
    for (bit<8> i in 0 .. 7) { if (x[i +: 1] == 1) { return i; } }
    return 0xff;
}

CONTROL(I) {
    apply {
        switch (h.t.op) {
            0: {
                for (bit<8> i = 0; i < h.t.a; i += 1) {
                    bit<8> fresh;
                    fresh += 1;
                    if (i == 2) { continue; }
                    if (i == h.t.b) { break; }
                    h.t.c += i;
                    h.t.d += fresh;
                }
            }
            1: { for (bit<8> i in h.t.a .. h.t.b) { h.t.c += 1; } }
            2: { for (bit<8> x in { h.t.a, h.t.b, 3 }) { h.t.a = 0; h.t.c += x; } }
            3:
            4: { h.t.c = lowest_set(h.t.a); }
        }
    }
}

#include "pipeline.p4"
