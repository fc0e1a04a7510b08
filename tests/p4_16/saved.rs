//! A program means the same however an editor has saved it, and the files that it includes.

use std::fs;
use std::path::Path;

use pipewright::lang::{Options, Unit};

/// Each way of saving a text.
const EDITORS: [fn(&str) -> Vec<u8>; 8] = [
    |text| text.replace('\n', "\r\n").into(),
    |text| text.replace('\n', "\r").into(),
    |text| format!("\u{feff}{}", text.trim_end()).into(),
    |text| text.replace("    ", "\t").replace(";\n", "; \t\n\n").into(),
    |text| text.replace("    ", "\u{a0}").into(),
    |text| [b"// \xe9t\xe9 \x85 \x93x\x94\n", text.as_bytes()].concat(),
    |text| {
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect()
    },
    |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
];

fn meaning(mut unit: Unit) -> String {
    let (program, diagnostics) = unit.compile();
    let program = program.unwrap_or_else(|| panic!("{}", diagnostics.render(unit.sources())));
    program.to_string()
}

/// `files` are in `folder`, and the first includes the others.
fn assert_unchanged(folder: &str, files: &[&str]) {
    let from = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    let open = |folder: &Path| Unit::open(&folder.join(files[0]), &Options::default()).unwrap();
    let (wanted, to) = (meaning(open(&from)), tempfile::tempdir().unwrap());
    for (index, save) in EDITORS.iter().enumerate() {
        for file in files {
            let text = fs::read_to_string(from.join(file)).unwrap();
            fs::write(to.path().join(file), save(&text)).unwrap();
        }
        assert_eq!(meaning(open(to.path())), wanted, "editor {index}");
    }
}

#[test]
fn p4_16_is_read_as_saved() {
    assert_unchanged(
        "tests/p4_16/programs",
        &["cache.p4", "prelude.p4", "pipeline.p4"],
    );
}

#[test]
fn classic_p4_is_read_as_saved() {
    assert_unchanged("p4-samples/classic", &["mtag_edge.p4"]);
}

#[test]
fn a_bundle_is_read_as_saved() {
    let bundle = include_str!("bundles/version-1-p4_16.json");
    let open = |bytes: &[u8]| meaning(Unit::from_bytes("a.json", bytes).unwrap());
    // JSON has no comments, and only plain blanks.
    for index in [0, 1, 2, 6, 7] {
        assert_eq!(open(&EDITORS[index](bundle)), open(bundle.as_bytes()));
    }
}

#[test]
fn text_from_a_caller_may_have_a_mark_and_crlf() {
    let text = "\u{feff}#define ONE \\\r\n 1\r\nconst bit b = ONE;\r\n";
    assert!(Unit::from_text("a.p4", text).check().is_empty());
}
