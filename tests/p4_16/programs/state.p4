#define V1MODEL_VERSION 20200408
#include "plain.p4"

struct cell_t { bit<8> low; bit<8> high; }

register<bit<8>, bit<8>>(4) cells;

CONTROL(I) {
    register<cell_t, _>(1) pairs;
    counter<bit<8>>(2, CounterType.packets_and_bytes) seen;
    meter<bit<8>>(2, MeterType.packets) rate;
    direct_counter(CounterType.packets) hits;
    direct_meter<bit<8>>(MeterType.packets) entry_rate;
    action paint() { entry_rate.read(h.t.c); }
    table t { key = { h.t.a : exact; } actions = { paint; } counters = hits; meters = entry_rate; }
    apply {
        switch (h.t.op) {
            0: { cells.read(h.t.c, h.t.a); cells.write(h.t.a, h.t.b); }
            1: { cell_t old; pairs.read(old, 0); pairs.write(8w0, { h.t.a, h.t.b }); h.t.c = old.low; h.t.d = old.high; }
            2: { seen.count(h.t.a); }
            3: { rate.execute_meter(h.t.a, h.t.c); }
            4: { t.apply(); }
            5: { random(h.t.c, h.t.a, h.t.b); }
        }
    }
}

#include "pipeline.p4"
