// Egress reports in `a` the instance type, in `b` the packet's length, in `c` a field that is
// preserved, and in `d` one that is not, plus the replication id.
#include "prelude.p4"

struct headers_t { test_h t; byte_h extra; }
struct meta_t { @field_list(1) bit<8> kept; bit<8> lost; bit<8> first_type; }

CONTROL(I) {
    apply {
        sm.egress_spec = 1;
        if (sm.instance_type != 0) {
            m.first_type = (bit<8>) sm.instance_type;
            h.t.op = (bit<8>) sm.packet_length;
            return;
        }
        m.kept = 0x0c;
        m.lost = 0xd0;
        h.extra = { 0xee };
        switch (h.t.op) {
            1: { resubmit_preserving_field_list(1); }
            2: { clone_preserving_field_list(CloneType.I2E, 5, 1); }
            3: { clone(CloneType.I2E, 5); mark_to_drop(sm); }
            6: { sm.mcast_grp = 1; }
            7: { sm.mcast_grp = 1; mark_to_drop(sm); }
            8: { truncate(3); }
            10: { sm.egress_spec = 510; }
        }
    }
}

#define OWN_EGRESS
CONTROL(E) {
    apply {
        if (sm.instance_type == 0 && m.first_type == 0) {
            switch (h.t.op) {
                4: { clone_preserving_field_list(CloneType.E2E, 5, 1); }
                5: { recirculate_preserving_field_list(1); }
                9: { mark_to_drop(sm); }
            }
        }
        h.t.a = m.first_type != 0 ? m.first_type : (bit<8>) sm.instance_type;
        h.t.b = (bit<8>) sm.packet_length;
        h.t.c = m.kept;
        h.t.d = m.lost + (bit<8>) sm.egress_rid;
    }
}

#include "pipeline.p4"
