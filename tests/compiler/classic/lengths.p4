// Headers that are refused. The outer header reports the error and which headers are valid.
header report {
    fields { kind : 8; error : 8; valid : 8; }
    next select (kind) { case 1: options; case 2: ranged; case 3: padded; case 4: promised; }
}
header options {
    fields { words : 4; rest : *; }
    length : words << 1;
    max_length : 6;
    next select (words) { default: last; }
}
header ranged { fields { version : 8 range 4..6; } }
header padded { fields { x : 8; } length : 3; }
header promised;
header last { fields { x : 8; } }
parser padded { last; }
start report;

action tell() {
    copy_field(report.error, metadata.parser_error);
    set_field(report.valid, valid(options) | valid(ranged) << 1 | valid(promised) << 2 | defined(metadata.parser_error) << 4);
    increment(last.x, 1);
    set_field(metadata.egress_spec, 1);
}
table t { actions { tell; } default_action : tell; }
control main() { table(t); }
