//! Embeds the files of `examples/mtag`, for `pipewright demo` and `pipewright new`.

use std::path::PathBuf;
use std::{env, fs, io};

const FOLDER: &str = "examples/mtag";

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed={FOLDER}");
    let mut rows = Vec::new();
    for entry in fs::read_dir(FOLDER)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if entry.path().is_file() && !name.starts_with('.') {
            let path = entry.path().canonicalize()?;
            rows.push(format!("({name:?}, include_bytes!({path:?})),"));
        }
    }
    rows.sort();
    let out = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    fs::write(out.join("mtag.rs"), format!("&[{}]", rows.concat()))
}
