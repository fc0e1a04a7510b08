// A patch panel: each port's frames leave, untouched, by the port that `patches` names.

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

action pass() {
}

table patches {
    reads {
        metadata.ingress_port : exact;
    }
    actions {
        forward;
    }
    max_size : 4;
}

// Changes nothing, but is looked up while the tests write to it.
table sources {
    reads {
        ethernet.src_addr : exact;
    }
    actions {
        pass;
    }
    max_size : 4096;
}

control main() {
    table(sources);
    table(patches);
}
