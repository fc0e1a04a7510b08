//! The front end for P4_16.

use crate::{Diagnostic, Diagnostics, FileId, Sources, Span, ir};

pub(crate) fn check(
    sources: &mut Sources,
    root: FileId,
    _defines: &[String],
    diagnostics: &mut Diagnostics,
) {
    let _ = sources.include(root, "core.p4", false);
    diagnostics.push(Diagnostic::error(Span::new(root, 0, 0), "not built yet"));
}

pub(crate) fn compile(
    sources: &mut Sources,
    root: FileId,
    defines: &[String],
    diagnostics: &mut Diagnostics,
) -> Option<ir::Program> {
    check(sources, root, defines, diagnostics);
    None
}
