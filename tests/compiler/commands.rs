//! `check`, `compile`, `graph`, `fit` and `map`, as a user runs them.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::rig;

const BROKEN: &str =
    "header ethernet { fields { x : 8; } }\nstart etherent;\ncontrol main() { table(t); }\n";

/// A folder to run in, where `@` stands for the repository.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// Standard output and standard error of a command that must exit with `code`.
    fn run(&self, line: &str, code: i32) -> (String, String) {
        let args = line
            .split(' ')
            .map(|arg| arg.strip_prefix('@').map_or(arg.into(), rig::path));
        let output = Command::new(env!("CARGO_BIN_EXE_pipewright"))
            .args(args)
            .current_dir(&self.0)
            .output()
            .unwrap();
        let [out, errors] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(code), "{line}\n{out}{errors}");
        (out, errors)
    }

    fn json(&self, line: &str, code: i32) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json"), code).0).unwrap()
    }
}

#[track_caller]
fn has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in\n{text}");
    }
}

#[test]
fn check_reports_every_error_with_its_place() {
    let desk = Desk::new();
    desk.write("a.p4", BROKEN);
    let (out, errors) = desk.run("check a.p4", 1);
    assert_eq!(out, "");
    has(
        &errors,
        &[
            "a.p4:2:7",
            "^^^^^^^^",
            "did you mean `ethernet`?",
            "a.p4:3:24",
        ],
    );
    for command in ["check", "compile"] {
        let report = desk.json(&format!("{command} a.p4"), 1);
        assert_eq!(
            [&report["ok"], &report["diagnostics"][1]["line"]],
            [&json!(false), &json!(3)]
        );
    }
    desk.write("a.policy", "def on_packet(pkt):\n  return missing\n");
    has(&desk.run("check a.policy", 1).1, &["a.policy:2:10"]);
    has(
        &desk.run("check absent.p4", 1).1,
        &["error: cannot read absent.p4"],
    );
    assert_eq!(
        desk.run("check @p4-samples/classic/mtag_edge.p4", 0),
        Default::default()
    );
}

#[test]
fn a_bundle_stands_in_for_its_source() {
    let desk = Desk::new();
    desk.write("l2.p4", &rig::read("p4-samples/classic/l2_switch.p4"));
    desk.run(
        "compile l2.p4 -o l2.json --p4info l2.txtpb --p4info info.json",
        0,
    );
    has(&desk.read("l2.txtpb"), &["name: \"destinations\""]);
    has(&desk.read("info.json"), &["\"matchType\""]);
    desk.write("l2.p4", "gone");
    desk.run("test l2.json @p4-samples/classic/l2_switch.stf", 0);
    desk.write("p4c.json", r#"{"header_types": [], "pipelines": []}"#);
    has(
        &desk.run("compile p4c.json", 1).1,
        &["p4c's JSON", "pipewright compile"],
    );
}

#[test]
fn compile_destroys_nothing() {
    let desk = Desk::new();
    desk.write("a.p4", BROKEN);
    desk.write("a.json", "earlier");
    desk.run("compile a.p4 -o a.json", 1);
    assert_eq!(desk.read("a.json"), "earlier");
    desk.write("b.p4", "control main() { }");
    has(&desk.run("compile b.p4 -o ./b.p4", 1).1, &["is an input"]);
    assert_eq!(desk.read("b.p4"), "control main() { }");
}

#[test]
fn compile_emits_each_form() {
    let desk = Desk::new();
    for (form, part) in [
        ("ir", "apply mTag_table"),
        ("tdg", "local_switching, mTag_table"),
        ("parser", "0xaaaa"),
        ("clif", "block0"),
        ("asm", "ret"),
    ] {
        has(
            &desk
                .run(
                    &format!("compile @p4-samples/classic/mtag_edge.p4 --emit {form}"),
                    0,
                )
                .0,
            &[part],
        );
    }
    let report = desk.json("compile @p4-samples/classic/mtag_edge.p4 --emit tdg", 0);
    assert_eq!(
        report["tdg"]["stages"]["ingress"][1],
        json!(["local_switching", "mTag_table"])
    );
}

#[test]
fn graph_draws_in_the_format_that_the_name_asks_for() {
    let desk = Desk::new();
    desk.run("graph @p4-samples/classic/mtag_edge.p4 -o tables.svg", 0);
    has(&desk.read("tables.svg"), &["<svg", ">mTag_table<", "&amp;"]);
    desk.run(
        "graph @p4-samples/classic/mtag_edge.p4 --parser -o parser.dot",
        0,
    );
    has(&desk.read("parser.dot"), &["digraph", "0xaaaa"]);
    has(
        &desk
            .run("graph @p4-samples/classic/mtag_edge.p4 -o tables.png", 2)
            .1,
        &[".svg or .dot"],
    );
}

#[test]
fn fit_reports_the_worked_example() {
    let desk = Desk::new();
    let report = desk.json("fit @examples/capacity/on_pkt.policy --pipeline @examples/capacity/example_dp.json -o cut.svg", 0);
    assert_eq!(report["verdict"], "fits");
    let mut rows = report["load"].as_array().unwrap().iter();
    let row = rows
        .find(|row| row["fields"] == json!(["srcIP", "srcPort", "dstIP"]))
        .unwrap();
    assert_eq!([&row["scope"], &row["classes"]], [500_000, 100]);
    has(&desk.read("cut.svg"), &["the cut: 100 classes", ">dstSw<"]);
}

#[test]
fn fit_writes_entries_only_for_what_fits() {
    let desk = Desk::new();
    let fit = |policy, pipeline| {
        format!(
            "fit @examples/capacity/{policy}.policy --pipeline @examples/capacity/{pipeline} --entries-out e"
        )
    };
    has(
        &desk.run(&fit("two_host_l3_route", "simple_dp.json"), 1).0,
        &["does not fit", "t1", "srcIP", "1 more bit"],
    );
    has(
        &desk.run(&fit("secure_route", "simple_dp.json"), 1).1,
        &["no entries to write"],
    );
    assert!(!desk.0.path().join("e").exists());
    desk.run(&fit("secure_l3_route", "simple_dp.p4"), 0);
    has(&desk.read("e"), &["table_add t1 jump 0xa000001 => 0"]);
    has(
        &desk
            .run("fit @examples/capacity/on_pkt.policy --fields srcIp", 1)
            .1,
        &["did you mean `srcIP`?"],
    );
}

#[test]
fn mtag_maps_onto_the_five_kinds_of_switch() {
    let desk = Desk::new();
    let map = |program, target| {
        format!(
            "map @p4-samples/classic/{program}.p4 --target @examples/capacity/targets/{target}.json"
        )
    };
    for target in [
        "software",
        "ram_and_tcam",
        "parallel",
        "deferred",
        "few_tables",
    ] {
        for program in ["mtag_edge", "mtag_core"] {
            assert_eq!(desk.json(&map(program, target), 0)["verdict"], "fits");
        }
    }
    let translate =
        "--entries @p4-samples/classic/mtag_edge.commands --entries-out e -o layout.svg";
    desk.run(
        &format!("{} {translate}", map("mtag_edge", "few_tables")),
        0,
    );
    assert_eq!(
        desk.read("e")
            .matches("table_add local_switching+mTag_table ")
            .count(),
        4
    );
    has(&desk.read("layout.svg"), &[">local_switching+mTag_table<"]);
    desk.write("small.json", r#"{"tcam_bits": 0}"#);
    has(
        &desk
            .run(
                "map @p4-samples/classic/mtag_core.p4 --target small.json",
                1,
            )
            .0,
        &["TCAM ran out at `mTag_route`"],
    );
}
