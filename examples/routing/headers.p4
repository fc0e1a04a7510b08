// All that the policy needs to know of the protocols. The engine makes the switches' program from it.

header ethernet {
    fields { dst : 48; src : 48; type : 16; }
    next select (type) {
        case 0x0800: ipv4;
    }
}

header ipv4 {
    fields {
        version : 4;
        ihl : 4;
        tos : 8;
        total_length : 16;
        id : 16;
        fragment : 16;
        ttl : 8;
        protocol : 8;
        checksum : 16;
        src : 32;
        dst : 32;
        options : *;
    }
    length : ihl << 2;
}

start ethernet;
