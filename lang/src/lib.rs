//! From text to meaning: classic P4, P4_16 and policies, checked and lowered.
//!
//! A [`Unit`] is a program's source. Compiling it gives an [`ir::Program`], which is all that the
//! other crates ever see of either dialect.
//!
//! ```
//! use pipewright_lang::Unit;
//!
//! let mut unit = Unit::from_text("empty.p4", "table t { } control main() { table(t); }");
//! let (program, diagnostics) = unit.compile();
//! assert_eq!(diagnostics.render(unit.sources()), "");
//! assert_eq!(program.unwrap().tables.len(), 1);
//! ```

mod bundle;
pub mod capacity;
mod classic;
mod contents;
mod diagnostic;
mod entity;
#[doc(hidden)]
pub mod file;
pub mod ir;
#[doc(hidden)]
pub mod json;
mod limits;
#[doc(hidden)]
pub mod mac;
pub mod mapping;
mod p4_16;
#[doc(hidden)]
pub mod picture;
#[doc(hidden)]
pub mod policy;
mod source;
mod state_table;
#[doc(hidden)]
pub mod tdg;
#[doc(hidden)]
pub mod text;
#[doc(hidden)]
pub mod text_table;
mod unit;

pub use bundle::BundleError;
pub use contents::Contents;
#[doc(hidden)]
pub use diagnostic::suggest;
pub use diagnostic::{Diagnostic, Diagnostics, Severity};
pub use source::{FileId, Location, Sources, Span};
#[doc(hidden)]
pub use state_table::StateTable;
pub use unit::{OpenError, Options, Unit};
