// An action's primitives run at once. The first byte picks the action.
header h { fields { op : 8; a : 8; b : 8; c : 8; sum : 16; } next select (op) { case 9: tag; } }
header tag { fields { x : 8; y : 8; } }
start h;

action rotate() { copy_field(h.a, h.b); copy_field(h.b, h.c); copy_field(h.c, h.a); }
action nibbles(high, mask) {
    set_field(h.a, high, 0xf0);
    set_field(h.a, h.b, 0x0f);
    set_field(h.b, 0xff, mask);
}
action count_both_ways(n) { increment(h.a, n); increment(h.b, -2); copy_field(h.c, h.a); }
action seal() { checksum(h.sum, h, tag); set_field(h.a, 0x10); set_field(tag.x, 1); add_header(tag); }
action seal_payload() { checksum(h.sum, 0, h.a, payload); }
action untag() { remove_header(tag); copy_field(h.a, tag.x); }
action retag() { add_header(tag); copy_field(h.b, tag.y); }
action out() { set_field(metadata.egress_spec, 1); }

table first {
    reads { h.op : exact; }
    actions { rotate; nibbles; count_both_ways; seal; seal_payload; untag; }
}
table second { reads { h.op : exact; tag.x : exact; } actions { retag; } }
table route { actions { out; } default_action : out; }

control main() { table(first); table(second); table(route); }
