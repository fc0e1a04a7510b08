// In-band telemetry: each switch on a frame's way adds a record of what the frame met there.
//
// A source adds the shim. A sink sends the frame with all its records to a collector, by way of a
// clone, and gives the host the frame as it was.
//
//   ethernet (0x88b6)  shim  newest record ... oldest record  payload

#include <core.p4>
#include <v1model.p4>

const bit<16> TELEMETRY = 0x88b6;
const int MAX_RECORDS = 8;
const bit<32> COLLECTOR_SESSION = 1;
const bit<32> INGRESS_CLONE = 1;

header ethernet_t {
    bit<48> dst_addr;
    bit<48> src_addr;
    bit<16> ether_type;
}

header shim_t {
    bit<16> ether_type;
    bit<8>  count;
    bit<8>  left_out;
}

header record_t {
    bit<16> switch_id;
    bit<16> ingress_port;
    bit<16> egress_port;
    bit<16> queue_depth;
    bit<32> latency;
}

struct headers_t {
    ethernet_t            ethernet;
    shim_t                shim;
    record_t[MAX_RECORDS] records;
}

struct metadata_t {
    bool is_sink;
    // The frame's ports, which its clone must remember.
    @field_list(1) bit<9> arrival;
    @field_list(1) bit<9> departure;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    bit<8> left;

    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            TELEMETRY: shim;
            default: accept;
        }
    }

    state shim {
        packet.extract(hdr.shim);
        left = hdr.shim.count;
        transition more;
    }

    state more {
        transition select(left) {
            0: accept;
            default: record;
        }
    }

    state record {
        packet.extract(hdr.records.next);
        left = left - 1;
        transition more;
    }
}

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action drop() {
        mark_to_drop(std);
    }

    action forward(bit<9> port) {
        std.egress_spec = port;
    }

    action source(bit<9> port) {
        forward(port);
        if (!hdr.shim.isValid()) {
            hdr.shim = { hdr.ethernet.ether_type, 0, 0 };
            hdr.ethernet.ether_type = TELEMETRY;
        }
    }

    action sink(bit<9> port) {
        forward(port);
        if (hdr.shim.isValid()) {
            meta.is_sink = true;
            clone_preserving_field_list(CloneType.I2E, COLLECTOR_SESSION, 1);
        }
    }

    table destinations {
        key = { hdr.ethernet.dst_addr: exact; }
        actions = { forward; source; sink; drop; }
        default_action = drop;
        size = 1024;
    }

    apply {
        if (std.parser_error != error.NoError) {
            drop();
            return;
        }
        destinations.apply();
        meta.arrival = std.ingress_port;
        meta.departure = std.egress_spec;
    }
}

control Observe(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action record(bit<16> switch_id) {
        if (hdr.shim.count == MAX_RECORDS) {
            hdr.shim.left_out = hdr.shim.left_out |+| 1;
            return;
        }
        hdr.shim.count = hdr.shim.count + 1;
        hdr.records.push_front(1);
        hdr.records[0] = {
            switch_id,
            (bit<16>) meta.arrival,
            (bit<16>) meta.departure,
            (bit<16>) std.deq_qdepth,
            (bit<32>) (std.egress_global_timestamp - std.ingress_global_timestamp)
        };
    }

    // Its default action gives the switch its number.
    table identity {
        actions = { record; }
        default_action = record(0);
    }

    apply {
        if (meta.is_sink && std.instance_type != INGRESS_CLONE) {
            hdr.ethernet.ether_type = hdr.shim.ether_type;
            hdr.shim.setInvalid();
            hdr.records.pop_front(MAX_RECORDS);
        } else if (hdr.shim.isValid()) {
            identity.apply();
        }
    }
}

control Verify(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

control Update(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr);
    }
}

V1Switch(Parse(), Verify(), Forward(), Observe(), Update(), Deparse()) main;
