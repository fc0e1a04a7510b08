//! `pipewright plan`, on the examples.

use serde_json::Value;

use crate::rig::{Finished, finish, pipewright};

fn plan(from: &str, to: &str, flags: &str) -> Finished {
    let mut command = pipewright(&format!("plan --from {from}.json --to {to}.json {flags}"));
    finish(command.current_dir("examples/recovery"))
}

#[test]
fn each_example_gets_its_method_and_passes_the_check() {
    for (from, to, method, reasons) in [
        ("cycle-intact", "cycle-intact", "ordered", 0),
        ("cycle-damaged", "cycle-intact", "split", 1),
        ("shadowed-damaged", "shadowed-intact", "two-phase", 2),
    ] {
        let text = plan(from, to, "").succeeded();
        assert!(text.starts_with(&format!("method: {method}\n")), "{text}");
        let checked = plan(from, to, "--json --check");
        assert_eq!(checked.err, "safe in every order that the plan allows\n");
        let json: Value = serde_json::from_str(&checked.succeeded()).unwrap();
        assert_eq!(json["method"], method);
        assert_eq!(json["reasons"].as_object().unwrap().len(), reasons);
    }
}

#[test]
fn a_plan_of_ones_own_gets_a_counterexample() {
    plan(
        "cycle-damaged",
        "cycle-intact",
        "--check cycle-naive-plan.json",
    )
    .failed_with("[header=h] w1:1 -> w3:1 -> w2:1 -> controller");
}

#[test]
fn files_that_cannot_be_used_are_named() {
    plan("absent", "cycle-intact", "").failed_with("cannot read absent.json");
    plan("cycle-naive-plan", "cycle-intact", "").failed_with("cycle-naive-plan.json:3:");
    plan("shadowed-intact", "cycle-intact", "").failed_with("differ in their fields");
}
