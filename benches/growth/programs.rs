//! Programs that grow in one direction. What they compute reaches the frame, so none is pruned.

/// What a program has many of, and the program with a given number of them.
type Shape = (&'static str, fn(usize) -> String);

pub(crate) const SHAPES: [Shape; 13] = [
    ("P4_16 tables", |count| {
        let table = |n| {
            format!(
                "action a{n}(bit<32> v) {{ h.h.b = h.h.b + v; }}
                table t{n} {{ key = {{ h.h.a : exact; }} actions = {{ a{n}; }} }}"
            )
        };
        ingress(
            "",
            &each(count, table),
            &each(count, |n| format!("t{n}.apply();")),
        )
    }),
    ("P4_16 actions", |count| {
        let actions = each(count, |n| {
            format!("action a{n}(bit<32> v) {{ h.h.b = v + {n}; }}")
        });
        let listed = each(count, |n| format!("a{n};"));
        let table = format!("table t {{ key = {{ h.h.a : exact; }} actions = {{ {listed} }} }}");
        ingress("", &(actions + &table), "t.apply();")
    }),
    ("P4_16 headers", |count| {
        let cases = each(count, |n| format!("{n}: s{n};"));
        let states = each(count, |n| {
            format!("state s{n} {{ p.extract(h.h{n}); transition accept; }}")
        });
        let start = format!("state next {{ transition select(h.h.a) {{ {cases} }} }}");
        v1model(
            "",
            &each(count, |n| format!("h_t h{n};")),
            &(start + &states),
            "apply {}",
        )
    }),
    ("P4_16 parser states", |count| {
        let state = |n| {
            let next = n + 1;
            format!(
                "state s{n} {{ p.advance(8); transition select(p.lookahead<bit<16>>()) {{ {n}: s{next}; _: accept; }} }}"
            )
        };
        let ends =
            format!("state next {{ transition s0; }} state s{count} {{ transition accept; }}");
        v1model("", "", &(ends + &each(count, state)), "apply {}")
    }),
    ("P4_16 statements", |count| {
        ingress(
            "",
            "",
            &each(count, |n| {
                format!("if (h.h.a != {n}) {{ h.h.b = h.h.b * 3 + {n}; }}")
            }),
        )
    }),
    ("P4_16 variables", |count| {
        let variables = each(count, |n| format!("bit<32> v{n} = h.h.a + {n};"));
        ingress(
            "",
            &variables,
            &each(count, |n| format!("h.h.b = h.h.b * 3 ^ v{n};")),
        )
    }),
    ("P4_16 constant entries", |count| {
        let members = each(count, |n| format!("m{n} = {n},"));
        let entries = each(count, |n| format!("e.m{n} : a({n});"));
        let table = format!(
            "action a(bit<32> v) {{ h.h.b = v; }}
            table t {{ key = {{ h.h.a : exact; }} actions = {{ a; }} const entries = {{ {entries} }} }}"
        );
        ingress(
            &format!("enum bit<32> e {{ {members} }}"),
            &table,
            "t.apply();",
        )
    }),
    ("P4_16 stack elements", |count| {
        let state = "state next { p.extract(h.s.next); transition select(h.s.last.a) { 0: accept; _: next; } }";
        v1model("", &format!("h_t[{count}] s;"), state, "apply {}")
    }),
    ("classic tables", |count| {
        let table = |n| {
            format!(
                "action a{n}(v) {{ increment(h.b, v); }}
                table t{n} {{ reads {{ h.a : exact; }} actions {{ a{n}; }} }}"
            )
        };
        classic(
            &each(count, table),
            &each(count, |n| format!("table(t{n});")),
        )
    }),
    ("classic actions", |count| {
        let actions = each(count, |n| {
            format!("action a{n}(v) {{ set_field(h.b, v + {n}); }}")
        });
        let listed = each(count, |n| format!("a{n};"));
        classic(
            &format!("{actions} table t {{ reads {{ h.a : exact; }} actions {{ {listed} }} }}"),
            "table(t);",
        )
    }),
    ("classic headers", |count| {
        let headers = each(count, |n| {
            format!("header h{n} {{ fields {{ a : 32; b : 32; }} }}")
        });
        let cases = each(count, |n| format!("case {n}: h{n};"));
        classic(
            &format!("{headers} parser h {{ switch(a) {{ {cases} }} }}"),
            "",
        )
    }),
    ("classic parser states", |count| {
        let header = |n| {
            format!(
                "header h{n} {{ fields {{ a : 16; }} next select (a) {{ case {n}: h{}; }} }}",
                n + 1
            )
        };
        classic(
            &format!(
                "parser h {{ h0; }} {} header h{count};",
                each(count, header)
            ),
            "",
        )
    }),
    ("classic primitives", |count| {
        let fields = each(count + 1, |n| format!("m{n} : 32;"));
        let copies = each(count, |n| {
            format!("copy_field(metadata.m{}, metadata.m{n});", n + 1)
        });
        let action = format!(
            "action a() {{ copy_field(metadata.m0, h.a); {copies} copy_field(h.b, metadata.m{count}); }}"
        );
        classic(
            &format!(
                "metadata {{ fields {{ {fields} }} }} {action} table t {{ actions {{ a; }} }}"
            ),
            "table(t); table(t);",
        )
    }),
];

/// A table of each kind, for entries and frames.
pub(crate) const FORWARDER: &str = "
    header h { fields { a : 32; } }
    start h;
    action forward(port) { set_field(metadata.egress_spec, port); }
    table hosts { reads { h.a : exact; } actions { forward; } max_size : 4000000; }
    table routes { reads { h.a : lpm; } actions { forward; } max_size : 4000000; }
    table rules { reads { h.a : ternary; } actions { forward; } max_size : 4000000; }
    control main() { table(hosts); table(routes); table(rules); }";

/// `line(n)` for each `n` below `count`.
pub(crate) fn each(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|n| line(n) + "\n").collect()
}

pub(crate) fn classic(declarations: &str, control: &str) -> String {
    format!(
        "header h {{ fields {{ a : 32; b : 32; }} }} start h;
        action send() {{ set_field(metadata.egress_spec, 1); }}
        table out {{ actions {{ send; }} default_action : send; }}
        {declarations}
        control main() {{ {control} table(out); }}"
    )
}

pub(crate) fn ingress(top: &str, locals: &str, body: &str) -> String {
    v1model(
        top,
        "",
        "state next { transition accept; }",
        &format!("{locals} apply {{ {body} }}"),
    )
}

/// The parser goes on at the state `next`.
pub(crate) fn v1model(top: &str, headers: &str, states: &str, ingress: &str) -> String {
    format!(
        "#include <v1model.p4>
        header h_t {{ bit<32> a; bit<32> b; }} struct H {{ h_t h; {headers} }} struct M {{}}
        {top}
        parser P(packet_in p, out H h, inout M m, inout standard_metadata_t s) {{
            state start {{ p.extract(h.h); transition next; }}
            {states}
        }}
        control I(inout H h, inout M m, inout standard_metadata_t s) {{ {ingress} }}
        control E(inout H h, inout M m, inout standard_metadata_t s) {{ apply {{}} }}
        control C(inout H h, inout M m) {{ apply {{}} }}
        control D(packet_out p, in H h) {{ apply {{ p.emit(h); }} }}
        V1Switch(P(), C(), I(), E(), C(), D()) main;"
    )
}
