use std::fs;

use serde_json::Value;

use crate::{outcome, pipewright, sample};

#[test]
fn every_sample_passes_its_test_on_both_engines() {
    let folders = fs::read_dir(sample(""))
        .unwrap()
        .flat_map(|folder| fs::read_dir(folder.unwrap().path()));
    let files = folders.flatten().map(|file| file.unwrap().path());
    let cases = Vec::from_iter(files.filter(|file| file.extension().is_some_and(|it| it == "stf")));
    assert!(cases.len() >= 4, "{cases:?}");
    for case in cases {
        for engine in [&[][..], &["--interpreter"]] {
            let (code, _, messages) = outcome(
                pipewright()
                    .arg("test")
                    .arg(case.with_extension("p4"))
                    .arg(&case)
                    .args(engine),
            );
            assert_eq!(code, 0, "{engine:?} {messages}");
        }
    }
}

#[test]
fn a_failure_is_named_by_file_and_line_and_exits_1() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(
        folder.path().join("a.stf"),
        "\u{feff}packet 1 00\r\nexpect 2 00",
    )
    .unwrap();
    let mut test = pipewright();
    test.current_dir(&folder)
        .arg("test")
        .arg(sample("classic/l2_switch.p4"))
        .arg("a.stf");

    let (code, results, messages) = outcome(&mut test);
    assert_eq!(
        (code, &*results),
        (1, "a.stf: FAILED (1 sent, 0 came out as expected)\n")
    );
    assert!(
        messages.starts_with("error: a.stf:2: port 2 did not send"),
        "{messages}"
    );

    let (code, results, _) = outcome(test.arg("--json"));
    let report: Value = serde_json::from_str(&results).unwrap();
    assert_eq!(
        (code, &report["passed"], &report["failures"][0]["line"]),
        (1, &false.into(), &2.into())
    );
}
