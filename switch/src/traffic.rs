//! The traffic manager: what happens to a packet that an engine has stopped.
//!
//! It clones, multicasts, queues, resubmits and recirculates, and hands misses to the policy. All
//! that comes of one packet is finished before the next starts, so a flow stays in order whichever
//! way its packets go.

use std::collections::VecDeque;

use cranelift_entity::EntityRef;
use pipewright_lang::ir::{Fate, FieldListId, InstanceType, Intrinsic};

use crate::engine::{self, Seat, Services, Stage, Stop};
use crate::limbs;
use crate::packet::{BATCH, Buffers, MAX_FRAME, Outgoing, Packet, Port, Sink};
use crate::plan::{Layout, Plan, Word};
use crate::queue::{QueuedPort, Ticket};
use crate::replication::Replica;
use crate::statistics::DropReason;
use crate::switch::{COPIES, MISSES, Switch};

/// How often a packet and its descendants may be resubmitted, recirculated or cloned in egress,
/// one after another.
const MAX_ROUNDS: u16 = 1024;
/// The most passes through a stage that one packet and all its copies may make.
const MAX_PASSES: usize = 1 << 15;
/// The memory that they may use, and how much of it may be in use before frames are sent.
const COPY_BYTES: usize = 64 << 20;
const SEND_AT_BYTES: usize = 256 << 10;

/// A stopped packet, put aside.
#[derive(Clone, Copy)]
struct Frozen {
    snapshot: Packet,
    payload: Packet,
}

/// Work that waits until the packet that caused it has gone on.
enum Job {
    /// Parse a frame, keeping a list of `from`'s fields.
    Reenter {
        frame: Packet,
        instance: InstanceType,
        from: Frozen,
        list: u64,
    },
    /// Clone what has left egress.
    CloneEgress(Frozen),
}

/// A worker's memory for copies, and its frames that are ready to send.
pub(crate) struct Yard {
    copies: Buffers,
    outgoing: Vec<Packet>,
    jobs: VecDeque<Job>,
}

impl Yard {
    pub(crate) fn new() -> Self {
        Self {
            copies: Buffers::new(COPY_BYTES),
            outgoing: Vec::with_capacity(MAX_PASSES + 3 * BATCH),
            jobs: VecDeque::with_capacity(2 * MAX_PASSES + 2),
        }
    }

    fn is_crowded(&self) -> bool {
        self.outgoing.len() >= 2 * BATCH || self.copies.used() >= SEND_AT_BYTES
    }

    /// Adds a frame that the program never sees.
    pub(crate) fn send_as_is(&mut self, frame: &[u8], from: Port, to: Port) {
        if let Some(mut packet) = self.copies.store(frame, 0) {
            (packet.ingress_port, packet.egress_port) = (from, to);
            self.outgoing.push(packet);
        }
    }

    pub(crate) fn send(&mut self, sink: &mut dyn Sink) {
        if !self.outgoing.is_empty() {
            sink.send(Outgoing::all(&self.outgoing));
        }
        self.outgoing.clear();
        self.copies.clear();
    }
}

/// How far a batch has got.
pub(crate) enum Progress {
    /// No packet stopped, and the batch now holds just the frames to send.
    Straight,
    /// The packets before this index are done, and their frames are in the yard.
    Until(usize),
}

pub(crate) struct Traffic<'a> {
    switch: &'a Switch,
    plan: &'a Plan,
    layout: &'a Layout,
    services: Services<'a>,
    seat: &'a mut Seat,
    yard: &'a mut Yard,
    /// What the packet in hand has left of [`MAX_PASSES`].
    passes: usize,
    /// That packet as it arrived, until something of it has left or been queued.
    arrival: Option<Packet>,
    /// Whether it is now in the policy's hands, which will start it again from the beginning.
    is_held: bool,
}

impl<'a> Traffic<'a> {
    pub(crate) fn new(
        switch: &'a Switch,
        services: Services<'a>,
        seat: &'a mut Seat,
        yard: &'a mut Yard,
    ) -> Self {
        let plan = &services.pipeline.plan;
        seat.set_word(Word::Worker, services.worker as u64);
        seat.set_word(Word::Now, services.now / 1000);
        seat.set_word(
            Word::QueuedPorts,
            switch.queues().flags_address().unwrap_or(0),
        );
        Self {
            switch,
            plan,
            layout: &plan.layout,
            services,
            seat,
            yard,
            passes: 0,
            arrival: None,
            is_held: false,
        }
    }

    /// Moves the counts of hits and misses from the seat to the tables.
    pub(crate) fn publish_lookups(&mut self) {
        for id in self.plan.program.tables.keys() {
            for count in 0..2 {
                let offset = Layout::lookups(id) + 8 * count;
                let amount = self.seat.load(offset);
                if amount != 0 {
                    let lookups = &self.services.pipeline.table(id).lookups;
                    lookups.add(self.services.worker, count, amount);
                    self.seat.store(offset, 0);
                }
            }
        }
    }

    fn count(&self, count: usize) {
        self.switch.tallies.add(self.services.worker, count, 1);
    }

    fn lose(&self, reason: DropReason) {
        self.count(reason as usize);
    }

    /// Counts a finished packet if it was dropped, and says whether it is to be sent.
    #[inline]
    fn survives(&self, packet: &Packet) -> bool {
        packet
            .dropped()
            .inspect(|&reason| self.lose(reason))
            .is_none()
    }

    /// Runs the batch from `done` on, until it ends or frames should be sent.
    pub(crate) fn run_batch(&mut self, batch: &mut Vec<Packet>, mut done: usize) -> Progress {
        if done == 0 {
            self.services.prefetch(self.seat, batch);
        }
        while done < batch.len() && !self.yard.is_crowded() {
            self.seat
                .set_word(Word::Instance, InstanceType::Normal as u64);
            let stopped = self
                .services
                .run(Stage::Parser, self.seat, &mut batch[done..]);
            if done == 0 && stopped.is_none() {
                batch.retain(|packet| self.survives(packet));
                return Progress::Straight;
            }
            let end = stopped.map_or(batch.len(), |(index, _)| done + index);
            batch[done..end]
                .iter()
                .for_each(|&packet| self.finish(packet));
            done = end;
            if let Some((_, stop)) = stopped {
                self.see_through(Some(batch[end]), |this| this.resume(batch[end], stop));
                done += 1;
            }
        }
        Progress::Until(done)
    }

    /// Starts on one packet, and does all the work that comes of it.
    fn see_through(&mut self, arrival: Option<Packet>, start: impl FnOnce(&mut Self)) {
        (self.passes, self.arrival, self.is_held) = (MAX_PASSES, arrival, false);
        start(self);
        while let Some(job) = self.yard.jobs.pop_front() {
            match job {
                _ if self.is_held => {}
                Job::Reenter {
                    frame,
                    instance,
                    from,
                    list,
                } => {
                    if let Some((frame, stop)) = self.parse_again(frame, instance, &from, list) {
                        self.resume(frame, stop);
                    }
                }
                Job::CloneEgress(frozen) => self.clone_egress(frozen),
            }
        }
    }

    fn finish(&mut self, packet: Packet) {
        if self.survives(&packet) {
            self.yard.outgoing.push(packet);
            self.arrival = None;
        }
    }

    /// Runs one packet from `stage`, and gives it back if it stopped.
    fn run(&mut self, stage: Stage, mut packet: Packet) -> Option<(Packet, Stop)> {
        let stopped = self
            .services
            .run(stage, self.seat, std::slice::from_mut(&mut packet));
        if stopped.is_none() {
            self.finish(packet);
        }
        Some((packet, stopped?.1))
    }

    /// Takes over a packet whose engine has just stopped.
    fn resume(&mut self, mut packet: Packet, stop: Stop) {
        // The snapshot has the headers as they are now, so the frame can be as it was.
        let saved = self.seat.word(Word::OriginalLength) as usize;
        packet.bytes_mut()[..saved].copy_from_slice(&self.seat[self.layout.original..][..saved]);
        match stop {
            Stop::Miss => self.ask(&packet),
            Stop::Parsed | Stop::AfterIngress => self.after_ingress(packet),
            Stop::AfterEgress => self.after_egress(packet),
        }
    }

    fn ask(&mut self, packet: &Packet) {
        let table = self.seat.word(Word::MissedTable);
        let key = &self.seat[self.layout.missed_key.clone()];
        let frame = self.arrival.as_ref().map_or(&[][..], Packet::bytes);
        let events = &self.switch.events;
        if !events.miss(
            self.services.pipeline,
            table,
            key,
            packet.ingress_port,
            frame,
        ) {
            return self.lose(DropReason::ControllerBusy);
        }
        self.count(MISSES);
        self.is_held = self.arrival.is_some();
        if !self.is_held {
            self.lose(DropReason::Unanswered);
        }
    }

    /// Counts a packet as lost if the memory or the passes for its copies have run out.
    fn within_limits<T>(&self, room: Option<T>) -> Option<T> {
        if room.is_none() {
            self.lose(DropReason::RecirculationLimit);
        }
        room
    }

    /// A copy of a frame for another pass through a stage.
    fn copy_to_run(&mut self, frame: &Packet) -> Option<Packet> {
        self.passes = self.within_limits(self.passes.checked_sub(1))?;
        let copy = self.yard.copies.copy(frame, self.plan.usage.emitted);
        self.within_limits(copy)
    }

    /// The same packet, one round older.
    fn next_round(&self, mut packet: Packet) -> Option<Packet> {
        packet.rounds += 1;
        self.within_limits((packet.rounds <= MAX_ROUNDS).then_some(packet))
    }

    /// Puts aside the snapshot of a frame that has just stopped.
    fn freeze(&mut self, frame: Packet) -> Option<Frozen> {
        let snapshot = self
            .yard
            .copies
            .store(&self.seat[self.layout.snapshot.clone()], 0);
        Some(Frozen {
            snapshot: self.within_limits(snapshot)?,
            payload: frame.skip(self.seat.word(Word::Consumed) as usize),
        })
    }

    fn thaw(&mut self, frozen: &Frozen) {
        self.seat[self.layout.snapshot.clone()].copy_from_slice(frozen.snapshot.bytes());
    }

    /// An intrinsic's value in a frozen packet.
    fn get(&self, frozen: &Frozen, intrinsic: Intrinsic) -> u64 {
        let offset = self.layout.fields[intrinsic.field()];
        offset.map_or(0, |offset| {
            engine::load(frozen.snapshot.bytes(), offset - self.layout.snapshot.start)
        })
    }

    /// Writes an intrinsic in the seat's snapshot.
    fn set(&mut self, intrinsic: Intrinsic, value: u64) {
        self.seat.set_field(self.layout, intrinsic.field(), value);
    }

    /// Copies a field list, given as one more than its index, into the seat's snapshot.
    fn keep(&mut self, from: &Frozen, list: u64) {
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

    fn parse_again(
        &mut self,
        frame: Packet,
        instance: InstanceType,
        from: &Frozen,
        list: u64,
    ) -> Option<(Packet, Stop)> {
        if frame.bytes().len() > MAX_FRAME {
            self.lose(DropReason::Oversized);
            return None;
        }
        let frame = self.copy_to_run(&frame)?;
        self.seat[self.layout.metadata.clone()].fill(0);
        if instance != InstanceType::IngressClone {
            self.keep(from, list);
        }
        self.seat.set_word(Word::Instance, instance as u64);
        self.run(Stage::Parser, frame)
    }

    fn reenter_later(&mut self, frame: Packet, instance: InstanceType, from: Frozen, list: u64) {
        if let Some(frame) = self.next_round(frame) {
            self.yard.jobs.push_back(Job::Reenter {
                frame,
                instance,
                from,
                list,
            });
        }
    }

    fn after_ingress(&mut self, frame: Packet) {
        let Some(frozen) = self.freeze(frame) else {
            return;
        };
        if self.get(&frozen, Intrinsic::Clone) != 0 {
            self.clone_ingress(frame, &frozen);
        }
        let list = self.get(&frozen, Intrinsic::Resubmit);
        let group = self.get(&frozen, Intrinsic::MulticastGroup);
        if list != 0 {
            self.reenter_later(frame, InstanceType::Resubmitted, frozen, list);
        } else if group != 0 {
            let replicas = self
                .switch
                .replication()
                .read_group(group, self.services.guard);
            if replicas.is_empty() {
                self.lose(DropReason::EmptyGroup);
            }
            for (index, &replica) in replicas.iter().enumerate() {
                if index > 0 {
                    self.count(COPIES);
                }
                self.dispatch(&frozen, replica, InstanceType::Replicated);
            }
        } else if let Some(reason) =
            drop_reason(self.get(&frozen, Intrinsic::Fate), DropReason::Ingress)
        {
            self.lose(reason);
        } else {
            let port = self.get(&frozen, Intrinsic::EgressPort) as Port;
            self.dispatch(&frozen, Replica { port, instance: 0 }, InstanceType::Normal);
        }
    }

    fn clone_ingress(&mut self, frame: Packet, original: &Frozen) {
        let id = self.get(original, Intrinsic::CloneSession);
        if self
            .switch
            .replication()
            .read_session(id, self.services.guard)
            .is_some()
        {
            let list = self.get(original, Intrinsic::Clone);
            if let Some((frame, _)) =
                self.parse_again(frame, InstanceType::IngressClone, original, list)
            {
                self.send_clones(frame, original, InstanceType::IngressClone);
            }
        }
    }

    fn clone_egress(&mut self, original: Frozen) {
        if let Some(payload) = self.next_round(original.payload) {
            self.thaw(&original);
            self.seat[self.layout.metadata.clone()].fill(0);
            for intrinsic in [Intrinsic::PacketLength, Intrinsic::IngressTime] {
                self.set(intrinsic, self.get(&original, intrinsic));
            }
            self.seat.set_word(Word::Consumed, 0);
            self.send_clones(payload, &original, InstanceType::EgressClone);
        }
    }

    /// Sends the packet in the seat to the ports of the session that `original` asked for.
    fn send_clones(&mut self, frame: Packet, original: &Frozen, instance: InstanceType) {
        let (replication, guard) = (self.switch.replication(), self.services.guard);
        let id = self.get(original, Intrinsic::CloneSession);
        let Some(session) = replication.read_session(id, guard) else {
            return;
        };
        self.keep(original, self.get(original, Intrinsic::Clone));
        self.set(Intrinsic::Queue, session.queue.into());
        self.set(
            Intrinsic::Truncate,
            session.max_length.map_or(0, |length| u64::from(length) + 1),
        );
        let Some(clone) = self.freeze(frame) else {
            return;
        };
        let group = session
            .group
            .map(|group| replication.read_group(group.into(), guard));
        for &replica in session.replicas.iter().chain(group.into_iter().flatten()) {
            self.count(COPIES);
            self.dispatch(&clone, replica, instance);
        }
    }

    /// Sends one copy towards its port: into a queue, or straight through egress.
    fn dispatch(&mut self, frozen: &Frozen, replica: Replica, instance: InstanceType) {
        use Intrinsic::*;
        if self.is_held {
            return;
        }
        self.thaw(frozen);
        self.set(EgressPort, replica.port.into());
        self.set(ReplicationId, replica.instance.into());
        self.set(InstanceType, instance as u64);
        for request in [Clone, Resubmit, Recirculate, Fate] {
            self.set(request, 0);
        }
        if let Some(port) = self.switch.queues().port(replica.port, self.services.guard) {
            self.enqueue(port, replica.port, frozen);
        } else if let Some(payload) = self.copy_to_run(&frozen.payload) {
            self.egress(payload, self.services.now, [0, 0]);
        }
    }

    fn enqueue(&mut self, port: &QueuedPort, number: Port, frozen: &Frozen) {
        let ticket = Ticket {
            pipeline: self.services.pipeline.id,
            enqueued_at: self.services.now,
            charge: self.get(frozen, Intrinsic::PacketLength) as u32,
            ingress_port: frozen.payload.ingress_port,
            rounds: frozen.payload.rounds,
            ..Ticket::default()
        };
        let parts = [
            &self.seat[self.layout.snapshot.clone()],
            frozen.payload.bytes(),
        ];
        let Some(ahead) = port.enqueue(self.get(frozen, Intrinsic::Queue) as usize, ticket, parts)
        else {
            return self.lose(DropReason::QueueFull);
        };
        self.arrival = None;
        let owner = self.switch.queues().owner(number);
        if ahead == 0 && owner != self.services.worker {
            self.switch.posts[owner].doorbell.ring();
        }
    }

    /// Runs egress for this worker's queued packets that are due, until frames should be sent.
    /// Gives the time at which the next is due.
    pub(crate) fn drain_queues(&mut self) -> Option<u64> {
        let (queues, guard, worker) = (
            self.switch.queues(),
            self.services.guard,
            self.services.worker,
        );
        // One packet from each port in turn, so that a busy port cannot starve the others.
        let mut moved = true;
        for _ in 0..MAX_PASSES {
            if !std::mem::take(&mut moved) {
                break;
            }
            for port in queues.owned_by(worker, guard) {
                moved |= !self.yard.is_crowded() && self.dequeue(port);
            }
        }
        queues
            .owned_by(worker, guard)
            .filter_map(QueuedPort::due)
            .min()
    }

    fn dequeue(&mut self, port: &QueuedPort) -> bool {
        let taken = port.dequeue(self.services.now, |scheduler, queue, ticket| {
            let is_current = ticket.pipeline == self.services.pipeline.id;
            let (length, headroom) = (ticket.payload_length as usize, self.plan.usage.emitted);
            let mut payload = self
                .yard
                .copies
                .allocate(length, headroom)
                .filter(|_| is_current);
            let snapshot = &mut self.seat[self.layout.snapshot.clone()];
            scheduler.take(
                queue,
                payload
                    .as_mut()
                    .map(|payload| [snapshot, payload.bytes_mut()]),
            );
            (payload, ticket, scheduler.depth(queue))
        });
        match taken {
            Some((Some(mut payload), ticket, behind)) => {
                (payload.ingress_port, payload.rounds) = (ticket.ingress_port, ticket.rounds);
                let depths = [ticket.depth, behind];
                self.see_through(None, |this| {
                    this.egress(payload, ticket.enqueued_at, depths)
                });
            }
            Some((None, ..)) => self.lose(DropReason::ProgramChanged),
            None => return false,
        }
        true
    }

    /// Runs egress for the snapshot in the seat. `depths` are its queue's as it entered and left.
    fn egress(&mut self, payload: Packet, enqueued_at: u64, depths: [u32; 2]) {
        self.set(Intrinsic::EnqueueTime, enqueued_at / 1000);
        self.set(
            Intrinsic::EgressTime,
            self.services.now.max(enqueued_at) / 1000,
        );
        self.set(Intrinsic::EnqueueDepth, depths[0].into());
        self.set(Intrinsic::DequeueDepth, depths[1].into());
        self.seat.set_word(Word::OriginalLength, 0);
        if let Some((payload, stop)) = self.run(Stage::Egress, payload) {
            self.resume(payload, stop);
        }
    }

    fn after_egress(&mut self, frame: Packet) {
        let Some(frozen) = self.freeze(frame) else {
            return;
        };
        if self.get(&frozen, Intrinsic::Clone) != 0 {
            self.yard.jobs.push_back(Job::CloneEgress(frozen));
        }
        if let Some(reason) = drop_reason(self.get(&frozen, Intrinsic::Fate), DropReason::Egress) {
            return self.lose(reason);
        }
        let Some(mut frame) = self.copy_to_run(&frozen.payload) else {
            return;
        };
        // The deparser applies no table, so it never stops.
        self.services
            .run(Stage::Deparser, self.seat, std::slice::from_mut(&mut frame));
        match self.get(&frozen, Intrinsic::Recirculate) {
            list if list == 0 || frame.dropped().is_some() => self.finish(frame),
            list => self.reenter_later(frame, InstanceType::Recirculated, frozen, list),
        }
    }
}

/// Why a packet with this [`Fate`] is dropped, if it is, at the end of `stage`.
fn drop_reason(fate: u64, stage: DropReason) -> Option<DropReason> {
    match fate {
        _ if fate == Fate::Forward as u64 => None,
        _ if fate == Fate::Unrouted as u64 => Some(DropReason::Unrouted),
        _ => Some(stage),
    }
}
