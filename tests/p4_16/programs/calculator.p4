// In the style of a course exercise: a parser that looks ahead, actions that call one another,
// constant entries made of macros, and names that are nearly keywords.

#include "prelude.p4"

#define MAGIC 0x50
#define OP_ADD 0x2b  /* '+' */
#define OP_SUB 0x2d  // '-'
#define OP_MAX 0x3e

header request_h { bit<8> magic; bit<8> type; int<16> key; int<16> state; int<16> result; }
struct headers_t { request_h request; }
struct meta_t { /* empty */ }

#define OWN_PARSER
PARSER(P) {
    state start {
        transition select(pkt.lookahead<request_h>().magic, (pkt.lookahead<bit<16>>())[7:0]) {
            (MAGIC, 0x20 .. 0x3f): parse_request;
            default              : accept;
        }
    }
    state parse_request { pkt.extract(h.request); transition accept; }
}

CONTROL(I) {
    action reply(int<16> result) {
        h.request.result = result;
        sm.egress_spec = sm.ingress_port;
    }
    action add() { reply(h.request.key |+| h.request.state); }
    action subtract() { reply(h.request.key - h.request.state); }
    action larger() { reply(h.request.key > h.request.state ? h.request.key : h.request.state); }
    action drop() { mark_to_drop(sm); }

    table calculate {
        key = { h.request.type : exact; }
        actions = { add; subtract; larger; drop; }
        const default_action = drop();
        const entries = {
            OP_ADD: add();
            OP_SUB: subtract();
            OP_MAX: larger();
        }
    }
    apply {
        if (h.request.isValid()) calculate.apply(); else drop();;
    }
}

#include "pipeline.p4"
