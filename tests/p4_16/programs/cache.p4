// In the style of a research prototype: stages that macros stamp out, each with a register, an
// action and a table. A value is kept in as many slices as its entry's bitmap names.

#include "prelude.p4"

#define SLOTS (1 << 4)
#define STAGES(each) each(0) each(1) \
                     each(2)
#define READ 0

#define FIELD(i) bit<8> slice##i;
header query_h { bit<8> op; bit<8> key; STAGES(FIELD) }
struct headers_t { query_h t; }
struct meta_t { bit<3> bitmap; bit<4> slot; }

#define STAGE(i)                                                           \
    register<bit<8>>(SLOTS) values##i;                                     \
    action access##i() {                                                   \
        if (h.t.op == READ) {                                              \
            values##i.read(h.t.slice##i, (bit<32>) m.slot);                \
        } else {                                                           \
            values##i.write((bit<32>) m.slot, h.t.slice##i);               \
        }                                                                  \
    }                                                                      \
    @name(".stage" ++ #i) table stage##i {                                 \
        key = { m.bitmap[i:i] : exact; }                                   \
        actions = { access##i; NoAction; }                                 \
        const entries = { 1 : access##i(); }                               \
    }
#define APPLY(i) stage##i.apply();

CONTROL(I) {
    STAGES(STAGE)
    action found(bit<3> bitmap, bit<4> slot) { m = { bitmap, slot }; }
    @pragma stage 0
    table directory {
        key = { h.t.key : exact; }
        actions = { found; }
        size = SLOTS * 2;
    }
    apply {
        if (!directory.apply().hit) {
            sm.egress_spec = 9w2;
            return;
        }
        @atomic { STAGES(APPLY) }
        sm.egress_spec = 1;
    }
}

#include "pipeline.p4"
