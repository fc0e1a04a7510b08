// What the programs here have in common. Each ends by including "pipeline.p4".

#include <v1model.p4>

// `op` picks what to try; the rest are operands and results.
header test_h { bit<8> op; bit<8> a; bit<8> b; bit<8> c; bit<8> d; }
header byte_h { bit<8> v; }

#define PARSER(name) parser name(packet_in pkt, out headers_t h, inout meta_t m, inout standard_metadata_t sm)
#define CONTROL(name) control name(inout headers_t h, inout meta_t m, inout standard_metadata_t sm)
