// An IPv4 router: longest-prefix match, new Ethernet addresses, one off the TTL and a fresh header
// checksum. Options are carried along. A packet whose TTL runs out goes to the controller, and
// anything without a route is dropped.

header ethernet {
    fields {
        dst_addr : 48;
        src_addr : 48;
        ethertype : 16;
    }
}

header ipv4 {
    fields {
        version : 4;
        ihl : 4;
        tos : 8;
        total_length : 16;
        id : 16;
        flags : 3;
        offset : 13;
        ttl : 8;
        protocol : 8;
        checksum : 16;
        src_addr : 32;
        dst_addr : 32;
        options : *;
    }
    length : ihl << 2;
}

start ethernet;

parser ethernet {
    switch(ethertype) {
        case 0x800: ipv4;
    }
}

action via(next_hop, port) {
    copy_field(ethernet.src_addr, ethernet.dst_addr);
    set_field(ethernet.dst_addr, next_hop);
    set_field(metadata.egress_spec, port);
    increment(ipv4.ttl, -1);
    checksum(ipv4.checksum, ipv4);
}

table routes {
    reads {
        ipv4.dst_addr : lpm;
    }
    actions {
        via;
        to_cpu;
        drop;
    }
    max_size : 65536;
}

table expired {
    actions {
        to_cpu;
        drop;
    }
    default_action : to_cpu;
}

control main() {
    if (valid(ipv4)) {
        if (ipv4.ttl > 1) {
            table(routes);
        } else {
            table(expired);
        }
    }
}
