// Forwards by destination address, and drops what it has no entry for.
header ethernet {
    fields {
        dst_addr : 48;
        src_addr : 48;
        ethertype : 16;
    }
}

parser start { ethernet; }

action forward(port) { set_field(metadata.egress_spec, port); }

table stations {
    reads { ethernet.dst_addr : exact; }
    actions { forward; }
}

control main() { table(stations); }
