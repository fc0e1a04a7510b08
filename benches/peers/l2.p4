// An Ethernet switch, the same as l2.spec.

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

table destinations {
    reads {
        ethernet.dst_addr : exact;
    }
    actions {
        forward;
        drop;
    }
    default_action : drop;
    max_size : 4096;
}

control main() {
    table(destinations);
}
