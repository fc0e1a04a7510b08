// An Ethernet switch. A known address leaves by its port, and any other is flooded to a multicast
// group. No frame goes back out of the port that it came in by.

header ethernet {
    fields {
        dst_addr : 48;
        src_addr : 48;
        ethertype : 16;
    }
}

start ethernet;

action forward(port) {
    set_field(metadata.egress_spec, port);
}

action flood(group) {
    set_field(metadata.mcast_group, group);
}

table destinations {
    reads {
        ethernet.dst_addr : exact;
    }
    actions {
        forward;
        flood;
        drop;
    }
    default_action : flood(1);
    max_size : 65536;
}

table reflection {
    actions {
        drop;
    }
    default_action : drop;
}

control main() {
    table(destinations);
}

control egress() {
    if (metadata.egress_port == metadata.ingress_port) {
        table(reflection);
    }
}
