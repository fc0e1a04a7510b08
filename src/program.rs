//! How every command that reads P4 opens and compiles it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use pipewright::lang::{Diagnostics, Options, Sources, Unit, ir};

use crate::Reported;

/// The preprocessor's flags.
#[derive(clap::Args, Clone, Default)]
pub(crate) struct SourceArgs {
    /// Search this folder for included files
    #[arg(short = 'I', value_name = "DIR")]
    pub(crate) include_dirs: Vec<PathBuf>,
    /// Define a macro
    #[arg(short = 'D', value_name = "NAME[=VALUE]")]
    pub(crate) defines: Vec<String>,
}

impl SourceArgs {
    /// Opens a program or a compiled bundle.
    pub(crate) fn open(&self, path: &Path) -> anyhow::Result<Unit> {
        let mut options = Options::default();
        options.include_dirs.clone_from(&self.include_dirs);
        options.defines.clone_from(&self.defines);
        Ok(Unit::open(path, &options)?)
    }

    /// Opens and compiles a program, and prints its diagnostics.
    pub(crate) fn compile(&self, path: &Path) -> anyhow::Result<(Unit, Arc<ir::Program>)> {
        let mut unit = self.open(path)?;
        let (program, diagnostics) = unit.compile();
        report(&diagnostics, unit.sources())?;
        Ok((unit, Arc::new(program.ok_or(Reported)?)))
    }
}

/// Prints diagnostics, and fails if one is an error.
pub(crate) fn report(diagnostics: &Diagnostics, sources: &Sources) -> Result<(), Reported> {
    if !diagnostics.is_empty() {
        eprintln!("{}", diagnostics.render(sources));
    }
    if diagnostics.has_errors() {
        Err(Reported)
    } else {
        Ok(())
    }
}
