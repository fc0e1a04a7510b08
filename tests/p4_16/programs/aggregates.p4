#include "prelude.p4"

struct pair<T> { T first; T second; }
header nested_h { pair<bit<4>> nibbles; bool flag; bit<7> rest; bit<8>[2] bytes; }
struct headers_t { test_h t; nested_h n; }
struct meta_t {}

const bit<8>[4] PRIMES = { 2, 3, 5, 7 };

pair<T> swapped<T>(in pair<T> p) { return { second = p.first, first = p.second }; }

CONTROL(I) {
    apply {
        pair<bit<8>> p = { h.t.a, h.t.b };
        switch (h.t.op) {
            0: { p = { p.second, p.first }; h.t.c = p.first; h.t.d = swapped(p).first; }
            1: { h.n = { { 1, 2 }, true, 3, { h.t.a, h.t.b } }; }
            2: { h.n = { flag = true, ... }; }
            3: {
                tuple<bit<8>, bool> t = { h.t.a, true };
                h.t.c = t == { 1, true } ? 8w1 : 0;
                h.t.d = p == (pair<bit<8>>) { 1, 2 } ? 8w1 : 0;
            }
            4: {
                byte_h valid = { 0 };
                byte_h invalid;
                h.t.c = valid == invalid ? 8w1 : 0;
                valid = {#};
                h.t.d = valid == invalid ? 8w1 : 0;
            }
            5: { h.t.c = PRIMES[h.t.a]; h.t.d = h.n.minSizeInBits() + headers_t.maxSizeInBytes(); }
        }
    }
}

#include "pipeline.p4"
