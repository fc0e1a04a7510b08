//! The front end for classic P4.

use crate::{Diagnostic, Diagnostics, FileId, Sources, Span, ir};

/// Whether `text` is classic P4 and not P4_16.
pub(crate) fn recognises(_text: &str) -> bool {
    false
}

pub(crate) fn compile(
    _: &Sources,
    root: FileId,
    diagnostics: &mut Diagnostics,
) -> Option<ir::Program> {
    diagnostics.push(Diagnostic::error(Span::new(root, 0, 0), "not built yet"));
    None
}
