// Where a packet goes. Each byte picks an action: two in ingress and one in egress.
header h { fields { first : 8; second : 8; last : 8; note : 8; } }
metadata { fields { mark : 8; colour : 2; } }
start h;

counter by_note { type : packets; instance_count : 4; }
counter by_entry { direct : one; }
meter policer { direct : two; result : metadata.colour; }

action to(port) { set_field(metadata.egress_spec, port); }
action spread(group) { set_field(metadata.mcast_group, group); }
action mark() { set_field(metadata.mark, 0); count(by_note, h.note); }
action stamp() { copy_field(h.note, metadata.egress_port); }
action tell() { set_field(h.note, defined(metadata.mark) + 2 * defined(metadata.colour) + 0x10 * metadata.packet_length); }

table one { reads { h.first : exact; } actions { to; spread; mark; drop; to_cpu; } }
table two { reads { h.second : exact; } actions { to; spread; drop; to_cpu; } }
table three { reads { h.last : exact; } actions { stamp; tell; drop; to_cpu; } }

control main() { table(one); second(); }
control second() { if (h.second != 0 && !(h.second >= 9 || h.second & 0x80 == 0x80)) { table(two); } }
control egress() { table(three); }
