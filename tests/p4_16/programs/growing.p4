// Adds 800 bytes of headers to a frame of six.
#include "prelude.p4"

header block_h { bit<8> first; bit<784> zeros; bit<8> last; }
struct headers_t { block_h[8] added; test_h t; }
struct meta_t {}

CONTROL(I) {
    apply { for (bit<8> i in 0 .. 7) { h.added[i] = { i, 0, h.t.a }; } }
}

#include "pipeline.p4"
