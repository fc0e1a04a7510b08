#include "plain.p4"

CONTROL(I) {
    action give(bit<8> result = 9) { h.t.c = result; }
    table longest {
        key = { h.t.a : lpm; }
        actions = { give; }
        const entries = { _ : give(1); 0x80 &&& 0x80 : give(2); 0x81 : give(3); }
    }
    table first {
        key = { h.t.a : range; h.t.b : optional; h.t.isValid() : ternary; }
        actions = { give; }
        const default_action = give;
        const entries = { (1 .. 5, 7, true) : give(1); (1 .. 9, _, _) : give(2); }
    }
    table smallest {
        key = { h.t.a : ternary; }
        actions = { give; }
        largest_priority_wins = false;
        priority_delta = 10;
        entries = {
            priority = 30 : 0x01 &&& 0x01 : give(1);
            0x02 &&& 0x02 : give(2);
            const priority = 5 : 0x04 &&& 0x04 : give(3);
        }
    }
    apply {
        switch (h.t.op) { 0: { longest.apply(); } 1: { first.apply(); } 2: { smallest.apply(); } }
    }
}

#include "pipeline.p4"
