//! A program's source as a whole, and the choice of the front end that reads it.

use std::io;
use std::path::{Path, PathBuf};

use crate::bundle::{self, BundleError};
use crate::diagnostic::Diagnostics;
use crate::source::{FileId, Sources};
use crate::{classic, ir, p4_16, text};

/// The preprocessor's settings: `-I` and `-D`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Folders to search for included files.
    pub include_dirs: Vec<PathBuf>,
    /// Macros, each as `NAME` or `NAME=VALUE`.
    pub defines: Vec<String>,
}

/// Why a program's source could not be had.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The file could not be read.
    #[error("cannot read {}: {cause}", path.display())]
    Read {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// It is JSON, but no bundle that can be opened.
    #[error("cannot load {name}: {cause}")]
    Bundle {
        /// What the user calls it.
        name: String,
        /// What is wrong with it.
        cause: BundleError,
    },
}

/// The source of one data-plane program, in either dialect.
#[derive(Clone, Debug)]
pub struct Unit {
    sources: Sources,
    root: FileId,
    defines: Vec<String>,
}

impl Unit {
    /// Opens the program or the bundle at `path`. A bundle brings its own options.
    pub fn open(path: &Path, options: &Options) -> Result<Self, OpenError> {
        let mut sources = Sources::on_disk(options.include_dirs.clone());
        let root = sources.read(path).map_err(|cause| OpenError::Read {
            path: path.to_owned(),
            cause,
        })?;
        if bundle::recognises(sources.text(root)) {
            return Self::from_bundle(sources.name(root), sources.text(root));
        }
        Ok(Self {
            sources,
            root,
            defines: options.defines.clone(),
        })
    }

    /// A program given as text. It can include the built-in files and no others.
    pub fn from_text(name: &str, text: &str) -> Self {
        let mut sources = Sources::default();
        let root = sources.add(name, text);
        Self {
            sources,
            root,
            defines: Vec::new(),
        }
    }

    /// A bundle, or a program's text, as it arrives over the network. It can read no file.
    pub fn from_bytes(name: &str, bytes: &[u8]) -> Result<Self, OpenError> {
        let text = text::decode(bytes);
        if bundle::recognises(&text) {
            Self::from_bundle(name, &text)
        } else {
            Ok(Self::from_text(name, &text))
        }
    }

    fn from_bundle(name: &str, text: &str) -> Result<Self, OpenError> {
        let (sources, root, defines) = bundle::read(text).map_err(|cause| OpenError::Bundle {
            name: name.to_owned(),
            cause,
        })?;
        Ok(Self {
            sources,
            root,
            defines,
        })
    }

    /// The program as one self-contained JSON document. Check or compile it first: that is what
    /// finds the files that it includes.
    pub fn to_bundle(&self) -> String {
        bundle::write(&self.sources, self.root, &self.defines)
    }

    /// The files read so far, which diagnostics and the IR's spans point into.
    pub fn sources(&self) -> &Sources {
        &self.sources
    }

    /// Checks the program against the rules of its language. It needs no architecture.
    pub fn check(&mut self) -> Diagnostics {
        let mut diagnostics = Diagnostics::default();
        if classic::recognises(self.sources.text(self.root)) {
            classic::compile(&self.sources, self.root, &mut diagnostics);
        } else {
            p4_16::check(
                &mut self.sources,
                self.root,
                &self.defines,
                &mut diagnostics,
            );
        }
        diagnostics
    }

    /// Checks the program and lowers it. There is a program unless a diagnostic is an error.
    pub fn compile(&mut self) -> (Option<ir::Program>, Diagnostics) {
        let mut diagnostics = Diagnostics::default();
        let program = if classic::recognises(self.sources.text(self.root)) {
            classic::compile(&self.sources, self.root, &mut diagnostics)
        } else {
            p4_16::compile(
                &mut self.sources,
                self.root,
                &self.defines,
                &mut diagnostics,
            )
        };
        (program.filter(|_| !diagnostics.has_errors()), diagnostics)
    }
}
