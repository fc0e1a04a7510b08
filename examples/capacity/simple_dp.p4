// Simple-DP as a program that the switch runs: t1 chooses between t2 and t3.

header ethernet {
    fields { dstMac : 48; srcMac : 48; ethType : 16; }
    next select (ethType) { case 0x800: ipv4; }
}

header ipv4 {
    fields { before : 96; srcIP : 32; dstIP : 32; }
}

start ethernet;

metadata { fields { way : 1; } }

action jump(way) { set_field(metadata.way, way); }
action forward(port) { set_field(metadata.egress_spec, port); }

table t1 { reads { ipv4.srcIP : exact; } actions { jump; } }
table t2 { reads { ipv4.dstIP : exact; } actions { forward; drop; } }
table t3 { reads { ipv4.dstIP : exact; } actions { forward; drop; } }

control main() {
    if (valid(ipv4)) {
        table(t1);
        if (metadata.way == 0) {
            table(t2);
        } else {
            table(t3);
        }
    }
}
