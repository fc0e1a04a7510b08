//! Keeps paths apart for as long as they know different things (basic block versioning, after
//! Chevalier-Boisvert and Feeley, 2015).
//!
//! Where paths meet, Cranelift forgets what each knew: which headers are valid, where they lie,
//! which action ran. The code then tests again what it has just decided. This pass rewrites a
//! function with several versions of each such block, one for each set of facts that reaches it.
//! In a version, validity tests fold away, headers lie at fixed offsets, and a parser's loop over a
//! stack unrolls. Past a limit on versions, paths share one that keeps only their common facts.

mod facts;
mod flow;

use std::collections::BTreeMap;

use cranelift_codegen::Context;
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, Function, Inst, InstBuilder, InstructionData, JumpTableData, Value,
};
use cranelift_codegen::isa::TargetIsa;
use cranelift_entity::SecondaryMap;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};

use self::facts::{Fact, Known};
use self::flow::Flow;

/// The most instructions in a versioned function, which bounds the time to compile it.
const BUDGET: usize = 1200;
/// The most versions of a block that each keep all that one path knows.
const MAX_VERSIONS: usize = 8;
/// A cold block with more instructions than this is shared, not copied into each path.
const SMALL_BLOCK: usize = 12;

/// Replaces the function with a versioned one, if that fits the budget.
pub(super) fn specialise(context: &mut Context, isa: &dyn TargetIsa) {
    if context.func.dfg.num_insts() > BUDGET {
        return;
    }
    context.flowgraph();
    if context.eliminate_unreachable_code(isa).is_err() {
        return;
    }
    context.func.dfg.resolve_all_aliases();
    let flow = Flow::new(&context.func);
    if let Some(function) = rewrite(&context.func, &flow, isa) {
        *context = Context::for_function(function);
    }
}

/// A way into a block that has yet to be given a version of it.
struct Edge {
    /// An empty block of the new function, in which the jump will be.
    from: Block,
    /// What is known of each value that the block needs.
    values: Vec<Known>,
    is_cold: bool,
}

struct Version {
    facts: Vec<Fact>,
    block: Block,
    is_cold: bool,
}

#[derive(Default)]
struct Versions {
    all: Vec<Version>,
    /// The facts of the last version that was made to be shared, among hot paths and cold ones.
    shared: [Option<Vec<Fact>>; 2],
}

struct Rewriter<'a> {
    old: &'a Function,
    flow: &'a Flow,
    builder: FunctionBuilder<'a>,
    emitted: usize,
    /// What each old value is, on the path being emitted.
    known: SecondaryMap<Value, Known>,
    /// Carries an old value from the edges into a version.
    variables: SecondaryMap<Value, Option<Variable>>,
    /// By the block's place in reverse postorder, so that a block waits for all its forward edges.
    waiting: BTreeMap<usize, Vec<Edge>>,
    versions: BTreeMap<usize, Versions>,
}

fn rewrite(old: &Function, flow: &Flow, isa: &dyn TargetIsa) -> Option<Function> {
    // Starting from a copy keeps the signatures, constants and flags that instructions refer to.
    let (mut new, mut scratch) = (old.clone(), FunctionBuilderContext::new());
    new.layout.clear();
    let mut rewriter = Rewriter {
        old,
        flow,
        builder: FunctionBuilder::new(&mut new, &mut scratch),
        emitted: 0,
        known: SecondaryMap::new(),
        variables: SecondaryMap::new(),
        waiting: BTreeMap::new(),
        versions: BTreeMap::new(),
    };
    let (old_entry, entry) = (flow.order[0], rewriter.builder.create_block());
    rewriter
        .builder
        .append_block_params_for_function_params(entry);
    for (&old, &new) in old
        .dfg
        .block_params(old_entry)
        .iter()
        .zip(rewriter.builder.block_params(entry))
    {
        rewriter.known[old] = Known::Offset(new, 0);
    }
    rewriter.builder.switch_to_block(entry);
    rewriter.emit(old_entry, false);
    while let Some((place, edges)) = rewriter.waiting.pop_first() {
        rewriter.connect(place, edges);
        if rewriter.emitted > BUDGET {
            return None;
        }
    }
    rewriter.builder.seal_all_blocks();
    rewriter.builder.finalize(isa.frontend_config());
    Some(new)
}

impl Rewriter<'_> {
    fn new_block(&mut self, is_cold: bool) -> Block {
        let block = self.builder.create_block();
        if is_cold {
            self.builder.set_cold_block(block);
        }
        block
    }

    /// A value of the new function for what is known of `old`.
    fn materialise(&mut self, old: Value, known: Known) -> Value {
        match known {
            Known::Constant(value) => self
                .builder
                .ins()
                .iconst(self.old.dfg.value_type(old), value as i64),
            Known::Offset(base, 0) => base,
            Known::Offset(base, offset) => self.builder.ins().iadd_imm_s(base, offset),
        }
    }

    fn variable(&mut self, old: Value) -> Variable {
        *self.variables[old]
            .get_or_insert_with(|| self.builder.declare_var(self.old.dfg.value_type(old)))
    }

    /// Gives each edge a version of the block at `place`, and emits the new versions.
    fn connect(&mut self, place: usize, mut edges: Vec<Edge>) {
        let block = self.flow.order[place];
        let mut versions = self.versions.remove(&place).unwrap_or_default();
        let known_before = versions.all.len();
        edges.sort_by_key(|edge| edge.is_cold);
        for edge in edges.iter().filter(|edge| !edge.is_cold) {
            let facts = self.flow.facts(block, &edge.values);
            let is_known = versions.all.iter().any(|v| !v.is_cold && v.facts == facts);
            if !is_known && versions.all.len() < MAX_VERSIONS {
                let (block, is_cold) = (self.new_block(false), false);
                versions.all.push(Version {
                    facts,
                    block,
                    is_cold,
                });
            }
        }
        for is_cold in [false, true] {
            let left_out = edges
                .iter()
                .filter(|e| e.is_cold == is_cold && versions.best_for(e).is_none());
            let mut left_out = left_out.peekable();
            if let Some(first) = left_out.peek() {
                let shared = versions.shared[usize::from(is_cold)].clone();
                let mut facts = shared.unwrap_or_else(|| self.flow.facts(block, &first.values));
                left_out.for_each(|edge| facts::weaken(&mut facts, &edge.values));
                versions.shared[usize::from(is_cold)] = Some(facts.clone());
                let block = self.new_block(is_cold);
                versions.all.push(Version {
                    facts,
                    block,
                    is_cold,
                });
            }
        }
        for edge in &edges {
            let version = versions
                .best_for(edge)
                .expect("the shared version suits the rest");
            self.jump(edge, block, version);
        }
        for version in &versions.all[known_before..] {
            self.enter(block, version);
        }
        self.versions.insert(place, versions);
    }

    fn jump(&mut self, edge: &Edge, block: Block, version: &Version) {
        self.builder.switch_to_block(edge.from);
        for ((&old, &known), fact) in self.flow.needs[block]
            .iter()
            .zip(&edge.values)
            .zip(&version.facts)
        {
            if *fact == Fact::Nothing {
                let (variable, value) = (self.variable(old), self.materialise(old, known));
                self.builder.def_var(variable, value);
            }
        }
        self.builder.ins().jump(version.block, &[]);
    }

    fn enter(&mut self, block: Block, version: &Version) {
        self.builder.switch_to_block(version.block);
        let needs = &self.flow.needs[block];
        for (&old, &fact) in needs.iter().zip(&version.facts) {
            self.known[old] = match fact {
                Fact::Constant(value) => Known::Constant(value),
                Fact::Offset { from, by } => self.known[needs[from]].plus(by),
                Fact::Nothing => {
                    let variable = self.variable(old);
                    Known::Offset(self.builder.use_var(variable), 0)
                }
            };
        }
        self.emit(block, version.is_cold);
    }

    /// Emits an old block into the current one, and then the blocks that only it leads to.
    fn emit(&mut self, block: Block, is_cold: bool) {
        for inst in self.old.layout.block_insts(block) {
            if self.old.dfg.insts[inst].opcode().is_branch() {
                return self.branch(inst, is_cold);
            }
            match facts::fold(&self.old.dfg, inst, |value| self.known[value]) {
                Some(known) => self.known[self.old.dfg.first_result(inst)] = known,
                None => self.copy(inst),
            }
        }
    }

    fn copy(&mut self, inst: Inst) {
        self.emitted += 1;
        let operands = self.old.dfg.inst_args(inst).iter();
        let operands: Vec<Value> = operands
            .map(|&old| self.materialise(old, self.known[old]))
            .collect();
        if self.old.dfg.insts[inst].opcode().is_return() {
            self.builder.ins().return_(&operands);
            return;
        }
        let copy = self.builder.func.dfg.clone_inst(inst);
        self.builder
            .func
            .dfg
            .overwrite_inst_values(copy, operands.into_iter());
        self.builder.ensure_inserted_block();
        let block = self
            .builder
            .current_block()
            .expect("a block is being filled");
        self.builder.func.layout.append_inst(copy, block);
        for (&old, &new) in self
            .old
            .dfg
            .inst_results(inst)
            .iter()
            .zip(self.builder.inst_results(copy))
        {
            self.known[old] = Known::Offset(new, 0);
        }
    }

    fn branch(&mut self, inst: Inst, is_cold: bool) {
        let dfg = &self.old.dfg;
        let calls = dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables);
        let Some(&selector) = dfg.inst_args(inst).first() else {
            return self.follow(calls[0], is_cold);
        };
        let is_table = matches!(dfg.insts[inst], InstructionData::BranchTable { .. });
        if let Known::Constant(value) = self.known[selector] {
            // A jump table lists its default first.
            let taken = if is_table {
                value as usize + 1
            } else {
                usize::from(value == 0)
            };
            return self.follow(*calls.get(taken).unwrap_or(&calls[0]), is_cold);
        }

        self.emitted += 1;
        let selector = self.materialise(selector, self.known[selector]);
        let is_cold =
            |call: &BlockCall| is_cold || self.old.layout.is_cold(call.block(&dfg.value_lists));
        let ways: Vec<(Block, bool)> = calls
            .iter()
            .map(|call| (self.builder.create_block(), is_cold(call)))
            .collect();
        if is_table {
            let mut ways = ways
                .iter()
                .map(|way| self.builder.func.dfg.block_call(way.0, &[]));
            let (default, cases) = (ways.next(), ways.collect::<Vec<_>>());
            let table = JumpTableData::new(default.expect("a table has a default"), &cases);
            let table = self.builder.create_jump_table(table);
            self.builder.ins().br_table(selector, table);
        } else {
            self.builder
                .ins()
                .brif(selector, ways[0].0, &[], ways[1].0, &[]);
        }
        for (&call, (block, is_cold)) in calls.iter().zip(ways) {
            if is_cold {
                self.builder.set_cold_block(block);
            }
            self.builder.switch_to_block(block);
            self.builder.seal_block(block);
            self.follow(call, is_cold);
        }
    }

    /// Goes on to a block: at once if this is the only way there, and otherwise as a waiting edge.
    fn follow(&mut self, call: BlockCall, is_cold: bool) {
        let dfg = &self.old.dfg;
        let block = call.block(&dfg.value_lists);
        let arguments = call
            .args(&dfg.value_lists)
            .filter_map(|argument: BlockArg| argument.as_value());
        let arguments: Vec<(Value, Known)> = dfg
            .block_params(block)
            .iter()
            .copied()
            .zip(arguments.map(|value| self.known[value]))
            .collect();
        let is_cold = is_cold || self.old.layout.is_cold(block);
        let is_bulky = is_cold
            && self
                .old
                .layout
                .block_insts(block)
                .nth(SMALL_BLOCK)
                .is_some();
        if self.flow.ways_in[block] == 1 && !is_bulky {
            arguments
                .into_iter()
                .for_each(|(param, known)| self.known[param] = known);
            return self.emit(block, is_cold);
        }
        let value = |&old: &Value| {
            let argument = arguments.iter().find(|(param, _)| *param == old);
            argument.map_or(self.known[old], |&(_, known)| known)
        };
        let values = self.flow.needs[block].iter().map(value).collect();
        let from = self.new_block(is_cold);
        self.builder.ins().jump(from, &[]);
        self.builder.seal_block(from);
        let edges = self.waiting.entry(self.flow.places[block]).or_default();
        edges.push(Edge {
            from,
            values,
            is_cold,
        });
    }
}

impl Versions {
    /// The version that knows most of what is true on an edge. A hot edge never takes a cold one.
    fn best_for(&self, edge: &Edge) -> Option<&Version> {
        let suits = |version: &&Version| {
            (edge.is_cold || !version.is_cold) && facts::hold(&version.facts, &edge.values)
        };
        let knowledge = |version: &&Version| {
            version
                .facts
                .iter()
                .filter(|&&fact| fact != Fact::Nothing)
                .count()
        };
        self.all.iter().filter(suits).max_by_key(knowledge)
    }
}
