//! What is worked out about a program once, before any engine runs it.

mod layout;
mod prune;
mod usage;

use std::sync::Arc;

use cranelift_entity::EntitySet;
pub(crate) use layout::{Layout, Word};
use pipewright_lang::ir::{Program, StateId, Stmt, StmtKind};
pub(crate) use usage::Usage;

use crate::pipeline::LoadError;

pub(crate) struct Plan {
    /// The program as it was given.
    pub(crate) program: Arc<Program>,
    /// The same without the statements that nothing can observe.
    pub(crate) pruned: Program,
    /// Of the pruned program.
    pub(crate) usage: Usage,
    pub(crate) layout: Layout,
    pub(crate) needs_clock: bool,
    pub(crate) looping_states: EntitySet<StateId>,
    /// The statements that send the control plane a message, which names one by its index here.
    pub(crate) notices: Vec<Stmt>,
}

impl Plan {
    pub(crate) fn new(program: Arc<Program>) -> Result<Self, LoadError> {
        let pruned = prune::prune(&program);
        let usage = Usage::of(&pruned);
        let layout = Layout::new(&pruned, &usage)?;
        let mut notices = Vec::new();
        for body in program.bodies() {
            program.walk(body, &mut |stmt| {
                use StmtKind::{Assert, Digest, Log};
                if matches!(stmt.kind, Digest(..) | Log(_) | Assert(_)) {
                    notices.push(stmt.clone());
                }
            });
        }
        Ok(Self {
            needs_clock: usage.needs_clock(),
            looping_states: program.parser.looping_states(),
            program,
            pruned,
            usage,
            layout,
            notices,
        })
    }

    /// The index of one of the [`Self::notices`].
    pub(crate) fn notice(&self, stmt: &Stmt) -> usize {
        let index = self.notices.iter().position(|notice| notice == stmt);
        index.expect("every notice in the program is listed")
    }
}
