//! Input that is too deep or grows too fast gets an error, and takes neither the stack nor for ever.

use super::{assert_accepted, assert_refused, compile, v1model};

/// `line(n)` for each `n` from 1 to `count`.
fn chain(count: usize, line: impl Fn(usize) -> String) -> String {
    Vec::from_iter((1..=count).map(line)).join("\n")
}

#[test]
fn nesting_is_bounded() {
    let value = |open: &str, close: &str, depth: usize| {
        format!(
            "const bit x = {}1w1{};",
            open.repeat(depth),
            close.repeat(depth)
        )
    };
    let body = |open: &str, close: &str, depth: usize| {
        format!(
            "void f() {{ {};{} }}",
            open.repeat(depth),
            close.repeat(depth)
        )
    };
    for (open, close) in [
        ("(", ")"),
        ("~", ""),
        ("(bit)", ""),
        ("", " + 1w1"),
        ("", "[0:0]"),
        ("true ? ", " : 1w0"),
        ("true ? 1w0 : ", ""),
    ] {
        assert_accepted(&value(open, close, 200));
        assert_refused(&value(open, close, 5000), "nested more than");
    }
    for (open, close) in [
        ("{", "}"),
        ("if (true) ", ""),
        ("if (true) {} else ", ""),
        ("for (;;) ", ""),
    ] {
        assert_accepted(&body(open, close, 200));
        assert_refused(&body(open, close, 5000), "nested more than");
    }
    assert_refused(
        &format!(
            "typedef {}bit{} t;",
            "tuple<".repeat(5000),
            ">".repeat(5000)
        ),
        "nested more than",
    );
    assert_refused(
        &format!("typedef bit{} t;", "[1]".repeat(5000)),
        "nested more than",
    );
    assert_refused(
        &format!("#if {}1\n#endif", "(".repeat(5000)),
        "nests more than",
    );
    assert_refused(
        &format!("#define F(x) x\n{}{}", "F(".repeat(600), ")".repeat(600)),
        "nest more than",
    );
}

#[test]
fn a_fault_deep_in_ambiguous_text_is_found_at_once() {
    for (open, close) in [
        ("(T[", "])"),
        ("(T<bit<(", ")>>) x"),
        ("f<bit<(", ")>>(x)"),
        ("{ a = ", "}"),
    ] {
        let source = format!(
            "typedef bit T; const T x = {}; {};",
            open.repeat(100),
            close.repeat(100)
        );
        assert_refused(&source, "found `;`");
    }
}

#[test]
fn growth_is_bounded() {
    let macros = chain(40, |n| format!("#define M{n} M{0} M{0}", n - 1));
    assert_refused(&format!("#define M0\n{macros}\nM40"), "tokens");
    let pastes = format!(
        "#define D(x) x ## x\n#define E(x) D(x)\n{}a{}",
        "E(".repeat(40),
        ")".repeat(40)
    );
    assert_refused(&pastes, "a token of more than");
    let structs = chain(40, |n| format!("struct s{n} {{ s{0} a; s{0} b; }}", n - 1));
    assert_refused(&format!("struct s0 {{}}\n{structs}"), "parts");
    let squares = chain(40, |n| format!("const int c{n} = c{0} * c{0};", n - 1));
    assert_refused(&format!("const int c0 = 3;\n{squares}"), "bits");
    let strings = chain(40, |n| format!("const string c{n} = c{0} ++ c{0};", n - 1));
    assert_refused(&format!("const string c0 = \"a\";\n{strings}"), "bytes");
    assert_refused("const int c = 1 << 0xffffffffff;", "bits");
}

#[test]
fn inlining_is_bounded() {
    let doubling = chain(40, |n| format!("void f{n}() {{ f{0}(); f{0}(); }}", n - 1));
    let error = compile(&v1model(
        &format!("void f0() {{}}\n{doubling}"),
        "apply { f40(); }",
    ))
    .unwrap_err();
    assert!(error.contains("the program has more than"), "{error}");
    let deep = chain(2000, |n| format!("void f{n}() {{ f{}(); }}", n - 1));
    let error = compile(&v1model(
        &format!("void f0() {{}}\n{deep}"),
        "apply { f2000(); }",
    ))
    .unwrap_err();
    assert!(error.contains("nested more than"), "{error}");
}

#[test]
fn a_file_that_includes_itself_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("loop.p4");
    std::fs::write(&path, "#include \"loop.p4\"").unwrap();
    let mut unit = crate::Unit::open(&path, &crate::Options::default()).unwrap();
    assert!(
        unit.check()
            .render(unit.sources())
            .contains("includes nest more than")
    );
}
