// Completes a program that has an ingress `I`. To supply another block, define its OWN_ macro.

#ifndef OWN_PARSER
PARSER(P) { state start { pkt.extract(h.t); transition accept; } }
#endif
#ifndef OWN_EGRESS
CONTROL(E) { apply {} }
#endif
#ifndef OWN_CHECKSUMS
control V(inout headers_t h, inout meta_t m) { apply {} }
control C(inout headers_t h, inout meta_t m) { apply {} }
#endif
#ifndef OWN_DEPARSER
control D(packet_out pkt, in headers_t h) { apply { pkt.emit(h); } }
#endif

V1Switch(P(), V(), I(), E(), C(), D()) main;
