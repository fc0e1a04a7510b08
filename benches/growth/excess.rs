//! Programs that are far past one limit each. They are `a.p4`, and have `empty.p4` beside them.

use crate::programs::{classic, each, ingress, v1model};

type Excess = (&'static str, fn() -> String);

pub(crate) const PROGRAMS: [Excess; 22] = [
    ("P4_16 tokens", || ";".repeat(30 << 20)),
    ("brackets", || {
        format!("const bit x = {};", "(".repeat(1_000_000))
    }),
    ("operators", || {
        format!("const bit x = 1{};", " + 1".repeat(20_000))
    }),
    ("a file that includes itself", || "#include \"a.p4\"".into()),
    ("includes", || "#include \"empty.p4\"\n".repeat(100_000)),
    ("doubling macros", || {
        each(60, |n| format!("#define M{} M{n} M{n}", n + 1)) + "M60"
    }),
    ("nested macro calls", || {
        format!(
            "#define F(x) x\n{}{}",
            "F(".repeat(100_000),
            ")".repeat(100_000)
        )
    }),
    ("digits", || {
        format!("const int c = {};", "9".repeat(10_000_000))
    }),
    ("a shift", || "const int c = 1 << 0xffffffffff;".into()),
    ("many wide constants", || {
        "const int c = 1 << 131000;".to_owned() + &each(10_000, |n| format!("const int c{n} = c;"))
    }),
    ("a field's width", || {
        "header h { bit<4000000000> f; }".into()
    }),
    ("a stack's size", || {
        v1model("", "h_t[4000000000] s;", "", "apply {}")
    }),
    ("stacks of stacks", || {
        ingress("", "h_t[65536][65536] stacks;", "")
    }),
    ("doubling structs", || {
        "struct s0 {}".to_owned()
            + &each(60, |n| format!("struct s{} {{ s{n} a; s{n} b; }}", n + 1))
    }),
    ("doubling calls", || {
        let calls = each(60, |n| {
            format!("void f{}(inout h_t h) {{ f{n}(h); f{n}(h); }}", n + 1)
        });
        ingress(
            &format!("void f0(inout h_t h) {{ h.a = h.a + 1; }} {calls}"),
            "",
            "f60(h.h);",
        )
    }),
    ("doubling instances", || {
        let control = |n| {
            format!(
                "control c{}() {{ c{n}() a; c{n}() b; apply {{ a.apply(); b.apply(); }} }}",
                n + 1
            )
        };
        ingress(
            &format!("control c0() {{ apply {{}} }} {}", each(60, control)),
            "",
            "c60.apply();",
        )
    }),
    ("a register", || {
        ingress("", "register<bit<65536>>(100000000) r;", "")
    }),
    ("classic tokens", || classic("", &";".repeat(30 << 20))),
    ("classic brackets", || {
        classic("", &"if (1) {".repeat(1_000_000))
    }),
    ("classic errors", || {
        classic(&"table t { ? }".repeat(200_000), "")
    }),
    ("classic doubling calls", || {
        let calls = each(60, |n| {
            format!("control c{}() {{ c{n}(); c{n}(); }}", n + 1)
        });
        classic(&format!("control c0() {{ table(out); }} {calls}"), "c60();")
    }),
    ("classic stacks", || {
        classic(
            &each(1000, |n| {
                format!("header h{n} {{ max_depth : 64; }} parser h{n} {{ h{n}; }}")
            }),
            "",
        )
    }),
];
