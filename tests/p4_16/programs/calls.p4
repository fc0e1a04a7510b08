// Arguments behave as copies, also where the compiler could have passed a reference.
#include "plain.p4"

bit<8> bump(inout bit<8> x) { x = x + 1; return x; }
void both(inout bit<8> x, inout bit<8> y) { x = x + 1; y = y + 0x10; }
void overwrite(inout test_h to, in test_h from) { to.a = 0x55; to.b = from.a; }
bit<8> scale(in bit<8> x, in bit<8> by = 2) { if (by == 0) { return 0xff; } return x * by; }
void second(out bit<8> first, out bit<8> other) { first = 1; other = 2; }
void unset(out byte_h header_, out bit<8> was_valid) { was_valid = header_.isValid() ? 8w1 : 0; }

control Add(inout bit<8> x)(bit<8> amount) { apply { x = x + amount; } }
control Step(inout bit<8> x);
control Twice(inout bit<8> x)(Step step) { apply { step.apply(x); step.apply(x); } }

CONTROL(I) {
    Twice(Twice(Add(3))) twelve;
    action shadow(inout bit<8> x) { x = 9; h.t.b = h.t.a; }
    apply {
        switch (h.t.op) {
            0: { h.t.c = h.t.a + bump(h.t.a); h.t.d = bump(h.t.b) + h.t.b; }
            1: { both(h.t.a, h.t.a); }
            2: { overwrite(h.t, h.t); }
            3: { shadow(h.t.a); }
            4: { h.t.c = scale(h.t.a); h.t.d = scale(by = h.t.b, x = 3); }
            5: { second(_, h.t.c); }
            6: { byte_h valid = { 1 }; unset(valid, h.t.c); h.t.d = valid.isValid() ? 8w1 : 0; }
            7: { twelve.apply(h.t.a); }
            8: { if (h.t.a == 0 || bump(h.t.c) == 0) { h.t.d = h.t.b == 0 ? 8w7 : bump(h.t.b); } }
        }
    }
}

#include "pipeline.p4"
