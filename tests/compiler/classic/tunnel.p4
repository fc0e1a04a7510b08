// Headers that follow each other in any order. The ingress port picks the action.
header link { fields { next : 8; } next select (next) { case 4: four; case 6: six; } }
header four { fields { next : 8; id : 8; } next select (next) { case 4: four; case 6: six; case 7: gre; } }
header six { fields { next : 8; id : 16; } next select (next) { case 4: four; case 6: six; } }
header gre { fields { next : 8; } next select (next) { case 4: four; case 6: six; } }
start link;

action swap() { copy_field(four.id, four[1].id); copy_field(four[1].id, four.id); }
action wrap() {
    add_header(four);
    add_header(gre);
    set_field(four.next, 7);
    copy_field(four.id, four.id);
    copy_field(gre.next, link.next);
    set_field(link.next, 4);
}
action unwrap() { remove_header(four); remove_header(gre); copy_field(link.next, gre.next); }
action seal() { checksum(six.id, four[1]); }
action to(port) { set_field(metadata.egress_spec, port); }

table edit { reads { metadata.ingress_port : exact; } actions { swap; wrap; unwrap; seal; } }
table route { reads { four.id : exact; } actions { to; } default_action : to(1); }
control main() { table(edit); table(route); }
