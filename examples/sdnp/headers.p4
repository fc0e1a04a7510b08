// SDNP, the protocol of POF Maple (2015), addresses a host by the switch and port that it is on.

header ethernet {
    fields { dst : 48; src : 48; type : 16; }
    next select (type) {
        case 0x5555: sdnp;
    }
}

header sdnp {
    fields {
        type : 8;
        reason : 8;
        length : 16;
        src_dpid : 32;
        src_port : 16;
        dst_port : 16;
        dst_dpid : 32;
        seq_num : 16;
        checksum : 16;
    }
}

start ethernet;
