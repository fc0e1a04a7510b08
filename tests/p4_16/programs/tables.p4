#include "plain.p4"

// Applied to two different fields, with one set of entries.
control Map(inout bit<8> x, in bit<8> bias) {
    action set(bit<8> to) { x = to + bias; }
    table t { key = { x : exact; } actions = { set; } }
    apply { t.apply(); }
}

bit<8> next(inout bit<8> x) { x += 1; return x; }

CONTROL(I) {
    Map() map;
    action add(inout bit<8> x, bit<8> amount) { x += amount; }
    action mark() { h.t.d = 0x0d; }
    table twice {
        key = { h.t.a : exact; }
        actions = { add(h.t.a); mark; }
        default_action = mark;
    }
    table counting {
        key = { next(h.t.a) : exact @name("next"); }
        actions = { mark; }
    }
    apply {
        switch (h.t.op) {
            0: { twice.apply(); if (twice.apply().miss) { h.t.c = 1; } }
            1: { map.apply(h.t.a, 0); map.apply(h.t.b, h.t.c); }
            2: {
                switch (twice.apply().action_run) {
                    add: { h.t.c = 1; }
                    default: { h.t.c = 2; }
                }
            }
            3: { counting.apply(); h.t.c = counting.apply().hit ? 8w1 : 0; }
        }
    }
}

#include "pipeline.p4"
