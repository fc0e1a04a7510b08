//! The compiled form of a program: one JSON document that holds all of its source.
//!
//! Source and not IR, so that a bundle outlives changes to the compiler and the switch never has
//! to trust IR that came from elsewhere.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::source::{FileId, Sources};

const FORMAT: &str = "pipewright-bundle";
const VERSION: u64 = 1;

/// Why a JSON document is not a bundle that can be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BundleError {
    /// It was made by the reference compiler.
    #[error(
        "this is p4c's JSON for BMv2, which Pipewright does not run; compile the program's source \
         with `pipewright compile PROGRAM.p4 -o PROGRAM.json`"
    )]
    Bmv2,
    /// It is some other JSON document.
    #[error("this JSON is not a bundle from `pipewright compile`")]
    Foreign,
    /// It was made by a later Pipewright.
    #[error("the bundle has version {0}, and this Pipewright reads version {VERSION}")]
    Version(u64),
    /// It was cut short or edited.
    #[error("the bundle is damaged: {0}")]
    Damaged(String),
}

#[derive(Serialize, Deserialize)]
struct Bundle {
    format: String,
    version: u64,
    #[serde(default)]
    defines: Vec<String>,
    /// The first is the program itself.
    files: Vec<File>,
}

#[derive(Serialize, Deserialize)]
struct File {
    name: String,
    /// The index in `files` that each `#include` stands for, by its spelling.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    includes: BTreeMap<String, usize>,
    text: String,
}

/// Whether `text` is JSON. No program starts with a brace.
pub(crate) fn recognises(text: &str) -> bool {
    text.trim_start().starts_with('{')
}

/// Bundles `root` and the files that it has included. The built-in ones are left out.
pub(crate) fn write(sources: &Sources, root: FileId, defines: &[String]) -> String {
    let mut order = vec![root];
    let mut files = Vec::new();
    while let Some(&file) = order.get(files.len()) {
        let mut includes = BTreeMap::new();
        let own = sources.includes.iter().filter(|(key, _)| key.0 == file);
        for ((_, spelling), included) in own {
            let index = order.iter().position(|known| known == included);
            includes.insert(spelling.clone(), index.unwrap_or(order.len()));
            order.extend(index.is_none().then_some(included));
        }
        files.push(File {
            name: sources.name(file).to_owned(),
            includes,
            text: sources.text(file).to_owned(),
        });
    }
    let bundle = Bundle {
        format: FORMAT.to_owned(),
        version: VERSION,
        defines: defines.to_vec(),
        files,
    };
    format!("{:#}\n", serde_json::json!(bundle))
}

/// A bundle's sealed sources, its program among them, and its macros.
pub(crate) fn read(text: &str) -> Result<(Sources, FileId, Vec<String>), BundleError> {
    let damaged = |cause: serde_json::Error| BundleError::Damaged(cause.to_string());
    let json: Value = serde_json::from_str(text).map_err(damaged)?;
    if json["format"] != FORMAT {
        let from_p4c = ["pipelines", "header_types", "__meta__"].map(|key| json.get(key).is_some());
        return Err(if from_p4c.contains(&true) {
            BundleError::Bmv2
        } else {
            BundleError::Foreign
        });
    }
    if let Some(version) = json["version"].as_u64().filter(|&found| found != VERSION) {
        return Err(BundleError::Version(version));
    }
    let bundle: Bundle = serde_json::from_value(json).map_err(damaged)?;

    let mut sources = Sources::default();
    let files = bundle.files.iter();
    let ids: Vec<FileId> = files.map(|f| sources.add(&f.name, &f.text)).collect();
    let id = |index: usize| {
        let missing = || BundleError::Damaged(format!("it has no file {index}"));
        ids.get(index).copied().ok_or_else(missing)
    };
    for (file, &from) in bundle.files.into_iter().zip(&ids) {
        for (spelling, index) in file.includes {
            sources.includes.insert((from, spelling), id(index)?);
        }
    }
    Ok((sources, id(0)?, bundle.defines))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_bundle_holds_its_includes_and_reads_no_file() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["main.p4", "used.p4", "unused.p4"] {
            fs::write(folder.path().join(name), format!("// {name}")).unwrap();
        }
        let mut sources = Sources::on_disk(Vec::new());
        let root = sources.read(&folder.path().join("main.p4")).unwrap();
        sources.include(root, "used.p4", true).unwrap().unwrap();

        let bundle = write(&sources, root, &["N=1".to_owned()]);
        let (mut sources, root, defines) = read(&bundle).unwrap();
        assert_eq!(sources.text(root), "// main.p4");
        assert_eq!(defines, ["N=1"]);
        let used = sources.include(root, "used.p4", true).unwrap().unwrap();
        assert_eq!(sources.text(used), "// used.p4");
        assert_eq!(sources.include(root, "unused.p4", true).unwrap(), None);
        assert_eq!(write(&sources, root, &defines), bundle);
    }

    #[test]
    fn other_json_is_refused_with_its_cause() {
        let ours = |rest| format!(r#"{{"format": "{FORMAT}", {rest}}}"#);
        for (text, cause) in [
            (r#"{"pipelines": []}"#.to_owned(), "p4c's JSON"),
            (r#"{"hosts": {}}"#.to_owned(), "not a bundle"),
            (r#"{"format": "#.to_owned(), "damaged"),
            (ours(r#""version": 2"#), "version 2"),
            (ours(r#""version": 1, "files": []"#), "no file 0"),
        ] {
            let message = read(&text).unwrap_err().to_string();
            assert!(message.contains(cause), "{text}: {message}");
        }
    }
}
