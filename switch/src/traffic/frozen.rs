//! A stopped packet's snapshot: putting it aside, taking it up again, and its fields.

use cranelift_entity::EntityRef;
use pipewright_lang::ir::{FieldListId, Intrinsic};

use super::Traffic;
use crate::packet::Packet;
use crate::plan::Word;
use crate::{engine, limbs};

/// A stopped packet, put aside.
#[derive(Clone, Copy)]
pub(super) struct Frozen {
    snapshot: Packet,
    pub(super) payload: Packet,
}

impl Traffic<'_> {
    /// Puts aside the snapshot of a frame that has just stopped.
    pub(super) fn freeze(&mut self, frame: Packet) -> Option<Frozen> {
        let snapshot = self
            .yard
            .copies
            .store(&self.seat[self.layout.snapshot.clone()], 0);
        Some(Frozen {
            snapshot: self.within_limits(snapshot)?,
            payload: frame.skip(self.seat.word(Word::Consumed) as usize),
        })
    }

    pub(super) fn thaw(&mut self, frozen: &Frozen) {
        self.seat[self.layout.snapshot.clone()].copy_from_slice(frozen.snapshot.bytes());
    }

    /// An intrinsic's value in a frozen packet.
    pub(super) fn get(&self, frozen: &Frozen, intrinsic: Intrinsic) -> u64 {
        let offset = self.layout.fields[intrinsic.field()];
        offset.map_or(0, |offset| {
            engine::load(frozen.snapshot.bytes(), offset - self.layout.snapshot.start)
        })
    }

    /// Writes an intrinsic in the seat's snapshot.
    pub(super) fn set(&mut self, intrinsic: Intrinsic, value: u64) {
        self.seat.set_field(self.layout, intrinsic.field(), value);
    }

    /// Copies a field list, given as one more than its index, into the seat's snapshot.
    pub(super) fn keep(&mut self, from: &Frozen, list: u64) {
        let program = &self.plan.program;
        let fields = program.field_lists.get(FieldListId::new(list as usize - 1));
        for &field in fields.into_iter().flatten() {
            if let Some(offset) = self.layout.fields[field] {
                let bytes = 8 * limbs::count(program.fields[field].width);
                let kept = &from.snapshot.bytes()[offset - self.layout.snapshot.start..][..bytes];
                self.seat[offset..offset + bytes].copy_from_slice(kept);
            }
        }
    }
}
