// A header that follows itself. The first byte picks the action.
header h { fields { op : 8; } next select (op) { default: mpls; } }
header mpls { fields { label : 4; last : 4; } max_depth : 3; next select (last) { case 0: mpls; } }
start h;

action push(label) { add_header(mpls); set_field(mpls.label, label); copy_field(h.op, mpls.label); }
action pop() { remove_header(mpls); copy_field(h.op, mpls[1].label); }
action pop_two() { remove_header(mpls[0]); remove_header(mpls[1]); }
action insert() { add_header(mpls[1]); copy_field(mpls[1].label, mpls.label); }
action report() { copy_field(h.op, metadata.parser_error); }
action to(port) { set_field(metadata.egress_spec, port); }

table edit { reads { h.op : exact; } actions { push; pop; pop_two; insert; report; } }
table route { reads { mpls[1].label : exact; } actions { to; } default_action : to(1); }
control main() { table(edit); table(route); }
