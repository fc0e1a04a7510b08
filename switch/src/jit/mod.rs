//! The JIT.
use crate::engine::*;
use crate::packet::Packet;
use crate::{LoadError, Pipeline};
use cranelift_entity::EntitySet;
use pipewright_lang::ir::{Program, TableId};
/// A form of the generated code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Listing {
    /// Cranelift's IR, after its optimiser.
    Clif,
    /// The machine instructions.
    Asm,
}
/// The code that a program compiles to, as text.
pub fn listing(_: &Program, _: Listing) -> Result<String, LoadError> {
    Err(LoadError::Malformed("not built yet".into()))
}
pub(crate) struct Code(EntitySet<TableId>);
pub(crate) fn seat_bytes(plan: &crate::plan::Plan) -> usize {
    plan.layout.end
}
pub(crate) fn compile(_: &Pipeline, asking: &EntitySet<TableId>) -> Result<Code, LoadError> {
    Ok(Code(asking.clone()))
}
impl Code {
    pub(crate) fn prefetch(&self, _: &mut Seat, _: &mut Services, _: &mut [Packet]) {}
    pub(crate) fn run(
        &self,
        stage: Stage,
        seat: &mut Seat,
        services: &mut Services,
        packets: &mut [Packet],
    ) -> Option<(usize, Stop)> {
        crate::interpreter::run(stage, seat, services, &self.0, packets)
    }
}
