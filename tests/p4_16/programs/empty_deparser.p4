#include "plain.p4"

CONTROL(I) { apply {} }

#define OWN_DEPARSER
control D(packet_out pkt, in headers_t h) { apply {} }

#include "pipeline.p4"
