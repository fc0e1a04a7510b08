// An IPv4 router, the same as router.spec.

header ethernet {
    fields {
        dst_addr : 48;
        src_addr : 48;
        ethertype : 16;
    }
}

header ipv4 {
    fields {
        version_ihl : 8;
        tos : 8;
        total_length : 16;
        id : 16;
        fragment : 16;
        ttl : 8;
        protocol : 8;
        checksum : 16;
        src_addr : 32;
        dst_addr : 32;
    }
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
        drop;
    }
    default_action : drop;
    max_size : 4096;
}

control main() {
    if (valid(ipv4)) {
        table(routes);
    }
}
