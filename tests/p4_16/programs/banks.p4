// Arrays of instances, at indexes that come from the packet.
#include "plain.p4"

CONTROL(I) {
    register<bit<8>>(1) banks[2][3];
    apply {
        switch (h.t.op) {
            0: { banks[h.t.a][h.t.b].write(0, h.t.c); }
            1: { banks[h.t.a][h.t.b].read(h.t.c, 0); }
            2: {
                for (bit<2> i in 0 .. 2) {
                    banks[1][i].read(h.t.c, 0);
                    h.t.d += h.t.c;
                }
            }
        }
    }
}

#include "pipeline.p4"
