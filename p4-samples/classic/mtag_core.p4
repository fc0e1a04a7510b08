// A switch above the edge of an mTag network, in either layer.
//
// It knows no host. The port on which a frame arrives says whether it is going up or down, and so
// which byte of its tag is meant for this switch. An entry matches that byte and masks the others.

header ethernet {
    fields {
        dst_addr : 48;
        src_addr : 48;
        ethertype : 16;
    }
}

header vlan {
    fields {
        pcp : 3;
        cfi : 1;
        vid : 12;
        ethertype : 16;
    }
}

header mTag {
    fields {
        up1 : 8;
        up2 : 8;
        down1 : 8;
        down2 : 8;
        ethertype : 16;
    }
}

parser start {
    ethernet;
}

parser ethernet {
    switch(ethertype) {
        case 0x8100: vlan;
        case 0x9100: vlan;
    }
}

parser vlan {
    switch(ethertype) {
        case 0xaaaa: mTag;
    }
}

action forward(port) {
    set_field(metadata.egress_spec, port);
}

action discard() {
    drop();
}

table mTag_route {
    reads {
        metadata.ingress_port : exact;
        mTag.up1 : ternary;
        mTag.up2 : ternary;
        mTag.down1 : ternary;
        mTag.down2 : ternary;
    }
    actions {
        forward;
        discard;
    }
    max_size : 4096;
}

control main() {
    if (valid(mTag)) {
        table(mTag_route);
    }
}
