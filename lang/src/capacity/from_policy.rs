//! Turns a function of a policy into its dataflow graph.
//!
//! Branches become selections, helper functions are inlined, and a `for` over a short constant list
//! is unrolled. Any other loop is a black box of all that it reads.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use cranelift_entity::{EntityRef, SecondaryMap};
use num_bigint::BigUint;

use super::dataflow::{Dataflow, Fields, NodeId, Op};
use super::value::{Signature, Value};
use crate::policy::*;
use crate::{Diagnostic, Span};

mod expression;

const MAX_UNROLLED: u128 = 256;
/// The most expressions once calls and loops are expanded, the contents of maps aside.
const MAX_STEPS: usize = 1 << 17;
const MAX_DEPTH: usize = 200;
/// The bits of a field that nothing gives a domain.
const DEFAULT_WIDTH: u32 = 32;

type Built<T> = Result<T, Box<Diagnostic>>;

fn refuse<T>(span: Span, message: impl Into<String>) -> Built<T> {
    Err(Diagnostic::error(span, message).into())
}

/// How a piece of code returns: whether it does, and with what. `None` if it never can.
type Return = Option<(NodeId, NodeId)>;

struct Builder<'a> {
    policy: &'a Policy,
    width_of: &'a dyn Fn(&str) -> Option<u32>,
    graph: Dataflow,
    /// `None` for a set or a map whose contents are left open.
    globals: Vec<Option<NodeId>>,
    locals: Vec<NodeId>,
    guard: Option<NodeId>,
    guards: usize,
    /// The `return`s of the outermost function.
    branches: Vec<(Span, NodeId)>,
    /// Every variable's value that was read and every variable that was written, for black boxes.
    read: Vec<NodeId>,
    written: Vec<usize>,
    /// Roughly how large each value that is made of others is. Making one costs as many steps, so
    /// that a list cannot double for ever.
    bulk: SecondaryMap<NodeId, usize>,
    calls: usize,
    depth: usize,
    steps: usize,
}

/// The graph of `function`, and the value of each of its `return`s.
pub(super) fn build(
    policy: &Policy,
    function: FunctionId,
    width_of: &dyn Fn(&str) -> Option<u32>,
) -> Built<(Dataflow, Vec<(Span, NodeId)>)> {
    let mut builder = Builder {
        policy,
        width_of,
        graph: Dataflow::new(),
        globals: Vec::new(),
        locals: Vec::new(),
        guard: None,
        guards: 0,
        branches: Vec::new(),
        read: Vec::new(),
        written: Vec::new(),
        bulk: SecondaryMap::new(),
        calls: 0,
        depth: 0,
        steps: 0,
    };
    for global in policy.globals.values() {
        // A global may call functions, which are not the outermost.
        builder.calls = 1;
        let value = builder.global(global)?;
        builder.globals.push(value);
    }
    builder.calls = 0;
    let mut args = Vec::new();
    for param in &policy.functions[function].params {
        args.push(match param.meaning {
            Meaning::Packet => builder.graph.constant(Value::None),
            _ => builder.field(&param.text, param.span)?,
        });
    }
    let returned = builder.inline(function, args)?;
    builder.enter(policy.functions[function].name.span)?;
    // A table may match a field that the function ignores, and then its domain matters.
    for field in policy
        .fields
        .values()
        .filter(|field| !is_map_value(policy, &field.name.text))
    {
        builder.field(&field.name.text, field.name.span)?;
    }
    let mut graph = builder.graph;
    graph.result = graph.add(Op::Outcome, vec![returned]);
    graph.nodes[graph.result].name = Some("return".to_owned());
    Ok((graph, builder.branches))
}

fn is_map_value(policy: &Policy, name: &str) -> bool {
    policy.globals.values().any(|global| match &global.kind {
        GlobalKind::Map(map) => map.value.as_ref().is_some_and(|value| value.text == name),
        _ => false,
    })
}

impl<'a> Builder<'a> {
    fn add(&mut self, op: Op, inputs: Vec<NodeId>) -> NodeId {
        let parts = inputs.iter().map(|&input| self.bulk[input]);
        let (built, largest) = (
            parts.clone().fold(0, usize::saturating_add),
            parts.max().unwrap_or(0),
        );
        let built = match op {
            Op::List | Op::Set | Op::Action(_) => built + 1 + inputs.len() / 16,
            Op::Binary(BinaryOp::Add | BinaryOp::BitOr) => built,
            _ => 0,
        };
        self.steps = self.steps.saturating_add(built);
        if built > MAX_STEPS {
            // The next step reports it.
            return self.graph.constant(Value::Failure);
        }
        let next = self.graph.nodes.next_key();
        let node = self.graph.add(op, inputs);
        if !self.graph.is_number(node) {
            self.bulk[node] = self.bulk[node].max(built).max(largest);
        }
        if node >= next && self.graph.as_const(node).is_none() {
            self.graph.nodes[node].guard = self.guard;
        }
        node
    }

    fn select(&mut self, condition: NodeId, then: NodeId, otherwise: NodeId) -> NodeId {
        let truth = |node| self.graph.as_const(node).cloned();
        let is_truth = self.graph.nodes[condition].is_truth;
        match (truth(then), truth(otherwise)) {
            (Some(Value::Number(1)), Some(Value::Number(0))) if is_truth => condition,
            _ => self.add(Op::Select, vec![condition, then, otherwise]),
        }
    }

    fn black_box(&mut self, name: &str, inputs: Vec<NodeId>) -> NodeId {
        self.add(
            Op::BlackBox(name.to_owned(), self.graph.nodes.len()),
            inputs,
        )
    }

    fn name(&mut self, node: NodeId, name: impl FnOnce(&mut Self) -> String) {
        if self.graph.nodes[node].name.is_none() && self.graph.as_const(node).is_none() {
            self.graph.nodes[node].name = Some(name(self));
        }
    }

    fn domain(&self, name: &str) -> Option<&'a Domain> {
        let mut fields = self.policy.fields.values();
        fields
            .find(|field| field.name.text == name)
            .map(|field| &field.domain)
    }

    fn field(&mut self, name: &str, span: Span) -> Built<NodeId> {
        if let Some(known) = self.graph.field(name) {
            return Ok(self.graph.fields[known].node);
        }
        if self.graph.fields.len() == Fields::BITS as usize {
            return refuse(
                span,
                format!("the analysis takes at most {} fields", Fields::BITS),
            );
        }
        let bits = |width: u32| BigUint::from(1u8) << width.min(u128::BITS);
        let (size, listed) = match self.domain(name) {
            None => (bits((self.width_of)(name).unwrap_or(DEFAULT_WIDTH)), None),
            Some(Domain::Bits(width)) => (bits(*width), None),
            Some(Domain::Size(size)) => ((*size).into(), None),
            Some(Domain::Values(values)) => {
                let mut numbers = std::collections::BTreeSet::new();
                for value in values {
                    match self.constant(value)? {
                        Value::Number(number) => numbers.insert(number),
                        _ => return refuse(value.span, "a packet field's values are numbers"),
                    };
                }
                (numbers.len().into(), Some(numbers.into_iter().collect()))
            }
        };
        if size == BigUint::ZERO {
            return refuse(span, format!("the domain of `{name}` is empty"));
        }
        Ok(self.graph.add_field(name, size, listed))
    }

    fn constant(&mut self, expr: &'a Expr) -> Built<Value> {
        if let ExprKind::Literal(literal) = &expr.kind {
            return Ok(expression::literal(literal));
        }
        let (steps, node) = (self.steps, self.expr(expr)?);
        self.steps = steps;
        match self.graph.as_const(node) {
            Some(value) => Ok(value.clone()),
            None => refuse(expr.span, "the analysis needs this to be a constant"),
        }
    }

    fn global(&mut self, global: &'a Global) -> Built<Option<NodeId>> {
        let value = match &global.kind {
            GlobalKind::Constant(value) => return self.expr(value).map(Some),
            GlobalKind::Set(None) => return Ok(None),
            GlobalKind::Set(Some(members)) => {
                let members = self.constant(members)?;
                let listed = members.items(MAX_STEPS as u128);
                listed.map_or(members, |items| {
                    Value::Set(Arc::new(items.into_iter().collect()))
                })
            }
            GlobalKind::Map(map) if map.contents.is_none() => return Ok(None),
            GlobalKind::Map(map) => {
                let contents = match map
                    .contents
                    .as_ref()
                    .map(|c| self.constant(c))
                    .transpose()?
                {
                    Some(Value::Map(contents)) => contents.0.clone(),
                    _ => BTreeMap::new(),
                };
                let default = map.default.as_ref().map(|d| self.constant(d)).transpose()?;
                Value::Map(Arc::new((contents, default.unwrap_or(Value::Failure))))
            }
        };
        Ok(Some(self.graph.constant(value)))
    }

    fn inline(&mut self, function: FunctionId, args: Vec<NodeId>) -> Built<NodeId> {
        let function = &self.policy.functions[function];
        let mut locals = vec![self.graph.constant(Value::Failure); function.locals.len()];
        for (param, arg) in function.params.iter().zip(args) {
            if let Meaning::Local(slot) = param.meaning {
                locals[slot] = arg;
            }
        }
        let (callers, written) = (mem::replace(&mut self.locals, locals), self.written.len());
        self.calls += 1;
        let returned = self.block(&function.body)?;
        self.calls -= 1;
        self.locals = callers;
        self.written.truncate(written);
        let nothing = self.graph.constant(Value::None);
        Ok(returned.map_or(nothing, |(does, value)| self.select(does, value, nothing)))
    }

    fn always(&self, returned: Return) -> bool {
        returned.is_some_and(|(does, _)| self.graph.as_const(does).is_some_and(Value::is_true))
    }

    /// The first of `returns` that happens.
    fn first(&mut self, returns: Vec<Return>) -> Return {
        let yes = self.graph.constant(true.into());
        returns
            .into_iter()
            .flatten()
            .rev()
            .reduce(|later, (does, value)| {
                let value = self.select(does, value, later.1);
                (
                    if later.0 == yes {
                        yes
                    } else {
                        self.select(does, yes, later.0)
                    },
                    value,
                )
            })
    }

    fn block(&mut self, block: &'a [Stmt]) -> Built<Return> {
        let mut returns = Vec::new();
        for stmt in block {
            self.enter(stmt.span)?;
            returns.push(self.stmt(stmt)?);
            self.depth -= 1;
        }
        Ok(self.first(returns))
    }

    fn enter(&mut self, span: Span) -> Built<()> {
        (self.depth, self.steps) = (self.depth + 1, self.steps + 1);
        if self.depth > MAX_DEPTH {
            return refuse(
                span,
                "the analysis cannot follow recursion, or nesting this deep",
            );
        }
        if self.steps > MAX_STEPS {
            return refuse(
                span,
                "with its calls and loops expanded, this is too large to analyse",
            );
        }
        Ok(())
    }

    /// A statement that computes `value` ends the policy if that fails, whoever uses it.
    fn unless_failed(&mut self, value: NodeId) -> Return {
        let can_fail = self.graph.nodes[value].can_fail;
        let [no, failure] = [false.into(), Value::Failure].map(|v| self.graph.constant(v));
        can_fail.then(|| (self.add(Op::Last, vec![value, no]), failure))
    }

    fn stmt(&mut self, stmt: &'a Stmt) -> Built<Return> {
        match &stmt.kind {
            StmtKind::Assign(target, value) => {
                let value = self.expr(value)?;
                self.assign(target, value)?;
                return Ok(self.unless_failed(value));
            }
            StmtKind::Delete(collection, key) => {
                let key = self.expr(key)?;
                self.change(collection, vec![key])?;
            }
            StmtKind::Evaluate(call) => {
                let value = self.expr(call)?;
                return Ok(self.unless_failed(value));
            }
            StmtKind::If(branches, otherwise) => return self.branch(branches, otherwise),
            StmtKind::For(target, values, body) => return self.for_loop(target, values, body),
            StmtKind::While(Branch { condition, body }) => {
                return self
                    .opaque_loop(|this| this.expr(condition).and_then(|_| this.block(body)));
            }
            StmtKind::Return(value) => {
                let value = match value {
                    Some(value) => self.expr(value)?,
                    None => self.graph.constant(Value::None),
                };
                self.branches
                    .extend((self.calls == 1).then_some((stmt.span, value)));
                return Ok(Some((self.graph.constant(true.into()), value)));
            }
            StmtKind::Break | StmtKind::Continue | StmtKind::Pass => {}
        }
        Ok(None)
    }

    fn assign(&mut self, target: &'a Expr, value: NodeId) -> Built<()> {
        match &target.kind {
            ExprKind::Name(Name {
                meaning: Meaning::Local(slot),
                text,
                ..
            }) => {
                self.name(value, |_| text.clone());
                self.written.push(*slot);
                self.locals[*slot] = value;
            }
            ExprKind::List(targets) => {
                for (position, target) in (0..).zip(targets) {
                    let position = self.graph.constant(Value::Number(position));
                    let item = self.index(value, position);
                    self.assign(target, item)?;
                }
            }
            ExprKind::Index(pair) => {
                let key = self.expr(&pair[1])?;
                self.change(&pair[0], vec![key, value])?;
            }
            _ => {
                return refuse(
                    target.span,
                    "a routing function reads the packet and does not change it",
                );
            }
        }
        Ok(())
    }

    /// A change to a collection in a variable.
    fn change(&mut self, collection: &'a Expr, mut inputs: Vec<NodeId>) -> Built<()> {
        if !matches!(&collection.kind, ExprKind::Name(name) if matches!(name.meaning, Meaning::Local(_)))
        {
            return refuse(
                collection.span,
                "a policy that changes its maps or sets is not a function of the packet",
            );
        }
        inputs.push(self.expr(collection)?);
        let changed = self.black_box("change", inputs);
        self.assign(collection, changed)
    }

    fn branch(&mut self, branches: &'a [Branch], otherwise: &'a [Stmt]) -> Built<Return> {
        let (outer, before) = (self.guard, self.locals.clone());
        let mut arms = Vec::new();
        for Branch { condition, body } in branches {
            let condition = self.expr(condition)?;
            self.name(condition, |this| {
                this.guards += 1;
                format!("g{}", this.guards - 1)
            });
            self.guard = Some(condition)
                .filter(|&c| self.graph.as_const(c).is_none())
                .or(self.guard);
            let returned = self.block(body)?;
            arms.push((
                condition,
                returned,
                mem::replace(&mut self.locals, before.clone()),
            ));
        }
        let mut returned = self.block(otherwise)?;
        self.guard = outer;
        let no = self.graph.constant(false.into());
        for (condition, then, locals) in arms.into_iter().rev() {
            if self.always(returned) {
                self.locals = locals;
            } else if !self.always(then) {
                for (slot, value) in locals.into_iter().enumerate() {
                    if value != self.locals[slot] {
                        self.locals[slot] = self.select(condition, value, self.locals[slot]);
                    }
                }
            }
            returned = match (then, returned) {
                (None, None) => self.unless_failed(condition),
                (Some((does, value)), None) => Some((self.select(condition, does, no), value)),
                (None, Some((does, value))) => Some((self.select(condition, no, does), value)),
                (Some(a), Some(b)) if self.always(then) && self.always(returned) => {
                    Some((a.0, self.select(condition, a.1, b.1)))
                }
                (Some(a), Some(b)) => Some((
                    self.select(condition, a.0, b.0),
                    self.select(condition, a.1, b.1),
                )),
            };
        }
        Ok(returned)
    }

    fn for_loop(&mut self, target: &'a Expr, values: &'a Expr, body: &'a [Stmt]) -> Built<Return> {
        let values = self.expr(values)?;
        let items = self
            .graph
            .as_const(values)
            .and_then(|v| v.items(MAX_UNROLLED));
        let Some(items) = items.filter(|_| !jumps(body)) else {
            return self.opaque_loop(|this| {
                this.read.push(values);
                let item = this.black_box("item", vec![values]);
                this.assign(target, item)?;
                this.block(body)
            });
        };
        let mut returns = Vec::new();
        for item in items {
            let item = self.graph.constant(item);
            self.assign(target, item)?;
            returns.push(self.block(body)?);
        }
        Ok(self.first(returns))
    }

    /// Goes through a loop once to see what it touches, and makes each of its results a black box.
    fn opaque_loop(&mut self, round: impl FnOnce(&mut Self) -> Built<Return>) -> Built<Return> {
        let (before, first_new) = (self.locals.clone(), self.graph.nodes.len());
        let (read, written, branches) = (self.read.len(), self.written.len(), self.branches.len());
        let returned = round(self)?;
        self.branches.truncate(branches);
        let written = self.written[written..].to_vec();
        let is_input = |node: &NodeId| {
            node.index() < first_new || matches!(self.graph.nodes[*node].op, Op::Field(_))
        };
        let read = self.read[read..].iter().copied().filter(is_input);
        let mut inputs: Vec<NodeId> = read
            .chain(written.iter().map(|&slot| before[slot]))
            .collect();
        inputs.retain(|&input| self.graph.as_const(input).is_none());
        inputs.sort();
        inputs.dedup();
        for slot in written {
            self.locals[slot] = self.black_box("loop", inputs.clone());
        }
        Ok(returned.map(|_| {
            (
                self.black_box("loop", inputs.clone()),
                self.black_box("loop", inputs),
            )
        }))
    }
}

/// Whether a loop with this body has a `break` or a `continue` of its own.
fn jumps(body: &[Stmt]) -> bool {
    body.iter().any(|stmt| match &stmt.kind {
        StmtKind::If(branches, otherwise) => {
            jumps(otherwise) || branches.iter().any(|b| jumps(&b.body))
        }
        kind => matches!(kind, StmtKind::Break | StmtKind::Continue),
    })
}
