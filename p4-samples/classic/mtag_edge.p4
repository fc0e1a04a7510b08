// The edge switch of an mTag network (Bosshart et al., "P4", 2014, section 4).
//
// A frame for a local host is switched at once. A frame for any other host is given an mTag: four
// bytes, one for each switch above the edge, that spell out its way. The far edge strips the tag.
//
//   from a host    ethernet [vlan]      ...
//   in the core    ethernet  vlan  mTag ...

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

// For IPv4 over Ethernet.
header arp {
    fields {
        hardware_type : 16;
        protocol_type : 16;
        hardware_length : 8;
        protocol_length : 8;
        operation : 16;
        sender_mac : 48;
        sender_ip : 32;
        target_mac : 48;
        target_ip : 32;
    }
}

metadata {
    fields {
        was_mtagged : 1;
    }
}

parser start {
    ethernet;
}

parser ethernet {
    switch(ethertype) {
        case 0x8100: vlan;
        case 0x9100: vlan;
        case 0x800: ipv4;
        case 0x806: arp;
    }
}

parser vlan {
    switch(ethertype) {
        case 0xaaaa: mTag;
        case 0x800: ipv4;
    }
}

parser mTag {
    switch(ethertype) {
        case 0x800: ipv4;
    }
}

action pass() {
}

action discard() {
    set_field(metadata.ingress_error, 1);
    drop();
}

action fault_to_cpu() {
    set_field(metadata.ingress_error, 1);
    to_cpu();
}

action strip_mtag() {
    remove_header(mTag);
    copy_field(vlan.ethertype, mTag.ethertype);
    set_field(metadata.was_mtagged, 1);
}

action add_vlan(vid) {
    add_header(vlan);
    set_field(vlan.vid, vid);
    copy_field(vlan.ethertype, ethernet.ethertype);
    set_field(ethernet.ethertype, 0x8100);
}

action remove_vlan() {
    remove_header(vlan);
    copy_field(ethernet.ethertype, vlan.ethertype);
}

action direct_to(mac) {
    set_field(ethernet.dst_addr, mac);
}

action forward(port) {
    set_field(metadata.egress_spec, port);
}

action add_mTag(up1, up2, down1, down2, egr_spec) {
    add_header(mTag);
    set_field(mTag.up1, up1);
    set_field(mTag.up2, up2);
    set_field(mTag.down1, down1);
    set_field(mTag.down2, down2);
    copy_field(mTag.ethertype, vlan.ethertype);
    set_field(vlan.ethertype, 0xaaaa);
    set_field(metadata.egress_spec, egr_spec);
}

// Only the core may send an mTag. What no entry allows is a fault.
table source_check {
    reads {
        mTag : valid;
        metadata.ingress_port : exact;
    }
    actions {
        fault_to_cpu;
        strip_mtag;
        pass;
    }
    default_action : fault_to_cpu;
    max_size : 128;
}

// Puts an untagged frame in its port's VLAN.
table vlan_ingress {
    reads {
        metadata.ingress_port : exact;
    }
    actions {
        add_vlan;
        discard;
    }
    default_action : discard;
    max_size : 64;
}

// The core has no broadcast, so an ARP request goes only to the host that it asks for.
table arp_directory {
    reads {
        arp.target_ip : exact;
    }
    actions {
        direct_to;
        discard;
    }
    max_size : 20000;
}

table local_switching {
    reads {
        ethernet.dst_addr : exact;
        vlan.vid : exact;
    }
    actions {
        forward;
        pass;
    }
    max_size : 4096;
}

table mTag_table {
    reads {
        ethernet.dst_addr : exact;
        vlan.vid : exact;
    }
    actions {
        add_mTag;
        discard;
    }
    max_size : 20000;
}

// Catches a frame that found no port, and one from the core that was tagged again.
table egress_check {
    reads {
        metadata.egress_spec : valid;
        metadata.was_mtagged : exact;
        mTag : valid;
    }
    actions {
        pass;
        fault_to_cpu;
        discard;
    }
    max_size : 8;
}

// Takes the VLAN tag off on the ports of hosts that expect none.
table vlan_egress {
    reads {
        metadata.egress_port : exact;
    }
    actions {
        remove_vlan;
        pass;
    }
    max_size : 64;
}

control main() {
    table(source_check);

    if (!valid(vlan) && !defined(metadata.ingress_error)) {
        table(vlan_ingress);
        if (valid(arp) && ethernet.dst_addr == 0xffffffffffff) {
            table(arp_directory);
        }
    }

    if (!defined(metadata.ingress_error)) {
        table(local_switching);
        if (!defined(metadata.egress_spec)) {
            table(mTag_table);
        }
        table(egress_check);
    }
}

control egress() {
    if (valid(vlan) && !valid(mTag) && !defined(metadata.ingress_error)) {
        table(vlan_egress);
    }
}
