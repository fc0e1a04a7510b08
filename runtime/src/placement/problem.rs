//! Placement as a problem in numbers, and the search for its best solution.

use std::ops::RangeInclusive;
use std::time::Instant;

use super::milp;
use crate::topology::{Limits, Objective};

/// Both kinds of load, in the order of [`Load`].
pub(super) const KINDS: [Objective; 2] = [Objective::Statements, Objective::Entries];

/// Statements, and their entries.
pub(super) type Load = [u64; 2];

/// A statement of one entry switch's tree.
#[derive(Clone, Debug)]
pub(super) struct Task {
    /// The switch at each position of its route, up to the last at which it may run.
    pub(super) switches: Vec<usize>,
    pub(super) earliest: usize,
    pub(super) weight: Load,
    /// The tasks that cannot run before it. They come before it in the list, and their ranges
    /// neither start nor end before its own.
    pub(super) sequels: Vec<usize>,
}

impl Task {
    pub(super) fn range(&self) -> RangeInclusive<usize> {
        self.earliest..=self.switches.len() - 1
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Problem {
    pub(super) tasks: Vec<Task>,
    /// For each switch. No limit is `u64::MAX`.
    pub(super) limits: Vec<Load>,
}

/// What a search for a position for each task has come to.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Best(Vec<usize>),
    /// Time ran out, and this is the best so far.
    Unproven(Vec<usize>),
    Infeasible,
    /// Time ran out before there was any.
    Unknown,
}

pub(super) fn limit(limits: Limits) -> Load {
    [limits.statements, limits.entries].map(|limit| limit.map_or(u64::MAX, u64::from))
}

impl Problem {
    pub(super) fn loads(&self, positions: &[usize]) -> Vec<Load> {
        let mut loads = vec![[0; 2]; self.limits.len()];
        for (task, &position) in self.tasks.iter().zip(positions) {
            add(&mut loads[task.switches[position]], task.weight);
        }
        loads
    }

    pub(super) fn largest_load(&self, positions: &[usize], kind: usize) -> u64 {
        let loads = self.loads(positions).into_iter();
        loads.map(|load| load[kind]).max().unwrap_or(0)
    }

    /// Makes the largest load of one kind as small as it can be.
    ///
    /// A quick placement comes first. It is the answer if time runs out, and it leaves the solver
    /// only the better ones to look through.
    pub(super) fn solve(&self, objective: Objective, deadline: Instant) -> Outcome {
        let kind = objective as usize;
        let quick = self.quick(kind);
        let ceiling = match quick.as_ref().map(|quick| self.largest_load(quick, kind)) {
            Some(0) => return Outcome::Best(quick.unwrap_or_default()),
            load => load.map(|load| load - 1),
        };
        match (milp::minimise(self, kind, ceiling, deadline), quick) {
            (Outcome::Infeasible, Some(quick)) => Outcome::Best(quick),
            (Outcome::Unknown, Some(quick)) => Outcome::Unproven(quick),
            (outcome, _) => outcome,
        }
    }

    /// Whether it is certain that no placement keeps to the limits.
    pub(super) fn is_infeasible(&self, deadline: Instant) -> bool {
        self.latest_fit(0, u64::MAX).is_none()
            && milp::satisfy(self, deadline) == Outcome::Infeasible
    }

    /// The latest fit under the lowest cap that a bisection finds.
    fn quick(&self, kind: usize) -> Option<Vec<usize>> {
        let mut best = self.latest_fit(kind, u64::MAX)?;
        let mut low = 0;
        loop {
            let high = self.largest_load(&best, kind);
            if low >= high {
                return Some(best);
            }
            let cap = low.midpoint(high);
            match self.latest_fit(kind, cap) {
                Some(better) => best = better,
                None => low = cap + 1,
            }
        }
    }

    /// Puts each task on the last switch that has room for it, which leaves the most choice to
    /// those before it. Tasks with no choice go first.
    fn latest_fit(&self, kind: usize, cap: u64) -> Option<Vec<usize>> {
        let mut rooms = self.limits.clone();
        rooms
            .iter_mut()
            .for_each(|room| room[kind] = room[kind].min(cap));
        let mut take = |task: &Task, position: usize| {
            let room = &mut rooms[task.switches[position]];
            let left = [0, 1].map(|kind| room[kind].checked_sub(task.weight[kind]));
            left[0].zip(left[1]).map(|left| *room = left.into())
        };
        let is_fixed = |task: &Task| task.range().count() == 1;
        for task in self.tasks.iter().filter(|task| is_fixed(task)) {
            take(task, task.earliest)?;
        }
        let mut positions: Vec<usize> = Vec::with_capacity(self.tasks.len());
        for task in &self.tasks {
            let sequels = task.sequels.iter().map(|&sequel| positions[sequel]);
            let mut choices = (task.earliest..=sequels.fold(*task.range().end(), usize::min)).rev();
            positions.push(choices.find(|&at| is_fixed(task) || take(task, at).is_some())?);
        }
        Some(positions)
    }
}

fn add(load: &mut Load, more: Load) {
    load.iter_mut()
        .zip(more)
        .for_each(|(own, more)| *own += more);
}
