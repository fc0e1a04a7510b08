#include "plain.p4"

enum bit<8> size_t { small = 1, large = 200 }
type bit<8> label_t;
const int HUGE = 1 << 200;

CONTROL(I) {
    apply {
        int<8> x = (int<8>) h.t.a;
        int<8> y = (int<8>) h.t.b;
        switch (h.t.op) {
            0: { h.t.c = h.t.a / h.t.b; h.t.d = h.t.a % h.t.b; }
            1: { h.t.c = h.t.a |+| h.t.b; h.t.d = h.t.b |-| h.t.a; }
            2: { h.t.c = (bit<8>) (x |+| y); h.t.d = (bit<8>) (x |-| y); }
            3: { h.t.c = (bit<8>) (x >> h.t.b); h.t.d = h.t.a << h.t.b; }
            4: { h.t.c = x < y ? 8w1 : 0; h.t.d = (bit<8>) (bit<1>) (h.t.a >= h.t.b); }
            5: { h.t.c = ((bit<16>) (int<16>) x)[15:8]; h.t.d = (h.t.a ++ h.t.b)[11:4]; }
            6: {
                bit<300> wide = (bit<300>) h.t.a * (HUGE + 1);
                h.t.c = wide[207:200];
                h.t.d = (bit<8>) (-wide >> 292);
            }
            7: {
                h.t.c = h.t.a + size_t.large;
                h.t.d = (size_t) h.t.b == size_t.small && (label_t) h.t.a != (label_t) 0 ? 8w1 : 8w2;
            }
            8: { h.t.c += h.t.a; h.t.c <<= 1; h.t.c ^= h.t.b; h.t.d |-|= 9; }
            9: { h.t.c = (bit<8>) (((int) h.t.a + 100) / 2); h.t.d = (h.t.a) - 1 & 0x0f; }
        }
    }
}

#include "pipeline.p4"
