//! The IR's text form. It is for people to read, and nothing parses it.

use std::fmt::{self, Display, Formatter};

use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;

use super::*;

impl Display for Pattern {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Any => f.write_str("*"),
            Self::Exact(value) => write!(f, "{value:#x}"),
            Self::Prefix { value, length } => write!(f, "{value:#x}/{length}"),
            Self::Masked { value, mask } => write!(f, "{value:#x}&&&{mask:#x}"),
            Self::Range { low, high } => write!(f, "{low:#x}..{high:#x}"),
        }
    }
}

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut uses = FxHashMap::<&str, usize>::default();
        for field in self.fields.values() {
            *uses.entry(&field.name).or_default() += 1;
        }
        let printer = Printer {
            program: self,
            uses: Some(&uses),
            params: &[],
        };
        printer.program(f)
    }
}

#[doc(hidden)]
impl Program {
    /// `expr` in brief, for labels and messages: constants have no widths.
    pub fn show(&self, expr: &Expr) -> String {
        let printer = Printer {
            program: self,
            uses: None,
            params: &[],
        };
        printer.expr(expr)
    }
}

/// The items, with commas between them.
fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    items.join(", ")
}

fn members<'m>(members: impl IntoIterator<Item = &'m Member>) -> String {
    list(
        members
            .into_iter()
            .map(|m| format!("{}: {}", m.info.name, m.width)),
    )
}

fn word(variant: impl fmt::Debug) -> String {
    format!("{variant:?}").to_lowercase()
}

fn symbol(op: BinaryOp) -> &'static str {
    use BinaryOp::*;
    match op {
        Add => "+",
        Sub => "-",
        Mul => "*",
        Div => "/",
        Rem => "%",
        AddSat => "|+|",
        SubSat => "|-|",
        SignedAddSat => "s|+|",
        SignedSubSat => "s|-|",
        And => "&",
        Or => "|",
        Xor => "^",
        Shl => "<<",
        Shr => ">>",
        SignedShr => "s>>",
        Concat => "++",
        Eq => "==",
        Lt => "<",
        SignedLt => "s<",
    }
}

#[derive(Clone, Copy)]
struct Printer<'a> {
    program: &'a Program,
    /// How many fields have each name, so that namesakes can be numbered. `None` when brief.
    uses: Option<&'a FxHashMap<&'a str, usize>>,
    params: &'a [Member],
}

impl Printer<'_> {
    fn program(self, f: &mut Formatter) -> fmt::Result {
        let program = self.program;
        for header in program.headers.values() {
            let fields = header.fields.iter().map(|&field| {
                let Field { name, width, .. } = &program.fields[field];
                format!("{}: {width}", name.rsplit('.').next().unwrap_or(name))
            });
            let tail = (header.max_tail > 0).then(|| format!("up to {} bytes", header.max_tail));
            writeln!(
                f,
                "header {} {{ {} }}",
                header.name,
                list(fields.chain(tail))
            )?;
        }
        for (id, field) in program.fields.iter().skip(Intrinsic::ALL.len()) {
            if field.home == Home::Metadata {
                writeln!(f, "field {}: {}", self.field(id), field.width)?;
            }
        }
        self.externs(f)?;
        writeln!(f, "\nstart {}", self.target(program.parser.start))?;
        for state in program.parser.states.values() {
            self.state(f, state)?;
        }
        for table in program.tables.values() {
            self.table(f, table)?;
        }
        for (name, block) in [
            ("ingress", &program.ingress),
            ("egress", &program.egress),
            ("deparser", &program.deparser),
        ] {
            writeln!(f)?;
            self.braced(f, 0, name, block)?;
        }
        Ok(())
    }

    fn externs(self, f: &mut Formatter) -> fmt::Result {
        let program = self.program;
        for c in program.counters.values() {
            writeln!(f, "counter {}[{}] of {}", c.info.name, c.size, word(c.unit))?;
        }
        for m in program.meters.values() {
            writeln!(f, "meter {}[{}] of {}", m.info.name, m.size, word(m.unit))?;
        }
        for r in program.registers.values() {
            writeln!(f, "register {}[{}]: {}", r.info.name, r.size, r.width)?;
        }
        for p in program.profiles.values() {
            let by = |s: &Selector| format!(" selected by {}: {}", word(s.algorithm), s.width);
            let selector = p.selector.as_ref().map(by).unwrap_or_default();
            writeln!(f, "profile {}[{}]{selector}", p.info.name, p.size)?;
        }
        for d in program.digests.values() {
            writeln!(f, "digest {} {{ {} }}", d.info.name, members(&d.fields))?;
        }
        for s in program.value_sets.values() {
            let fields = members(s.fields.iter().map(|(member, _)| member));
            writeln!(f, "value_set {}[{}] {{ {fields} }}", s.info.name, s.size)?;
        }
        for h in &program.controller_headers {
            writeln!(
                f,
                "controller_header {} {{ {} }}",
                h.info.name,
                members(&h.fields)
            )?;
        }
        for (id, fields) in &program.field_lists {
            writeln!(
                f,
                "{id} {{ {} }}",
                list(fields.iter().map(|&f| self.field(f)))
            )?;
        }
        writeln!(f, "errors {{ {} }}", list(&program.errors))
    }

    fn target(self, target: Target) -> String {
        match target {
            Target::State(state) => self.program.parser.states[state].name.clone(),
            Target::Accept => "accept".to_owned(),
        }
    }

    fn state(self, f: &mut Formatter, state: &State) -> fmt::Result {
        writeln!(f, "state {} {{", state.name)?;
        self.block(f, 1, &state.body)?;
        let Transition {
            keys,
            cases,
            default,
        } = &state.transition;
        if !keys.is_empty() {
            writeln!(f, "    select {}", self.exprs(keys))?;
        }
        for case in cases {
            writeln!(
                f,
                "    case {} goto {}",
                list(&case.patterns),
                self.target(case.target)
            )?;
        }
        writeln!(f, "    goto {}\n}}", self.target(*default))
    }

    fn table(self, f: &mut Formatter, table: &Table) -> fmt::Result {
        let program = self.program;
        let constant = |is_const| if is_const { "const " } else { "" };
        writeln!(f, "\ntable {}[{}] {{", table.info.name, table.size)?;
        for key in &table.keys {
            let (name, value) = (&key.member.info.name, self.expr(&key.value));
            writeln!(f, "    {} {name} = {value}", word(key.kind))?;
        }
        if let Some(profile) = table.profile {
            let inputs = self.hash_inputs(&table.selector_inputs);
            writeln!(
                f,
                "    profile {}({inputs})",
                program.profiles[profile].info.name
            )?;
        }
        if let Some(counter) = table.counter {
            writeln!(f, "    count {}", program.counters[counter].info.name)?;
        }
        if let Some((meter, colour)) = table.meter {
            writeln!(
                f,
                "    {} = meter {}",
                self.field(colour),
                program.meters[meter].info.name
            )?;
        }
        for action in &table.actions {
            let Action { info, params } = &program.actions[action.action];
            let title = format!("action {}({})", info.name, members(params));
            Printer { params, ..self }.braced(f, 1, &title, &action.body)?;
        }
        for InitialEntry { entry, is_const } in &table.entries {
            let action = match &entry.action {
                EntryAction::Call(call) => self.call(call),
                other => word(other),
            };
            let (prefix, key, priority) = (constant(*is_const), list(&entry.key), entry.priority);
            writeln!(f, "    {prefix}entry {key} priority {priority} => {action}")?;
        }
        if let Some(call) = &table.default_action {
            writeln!(
                f,
                "    {}default {}",
                constant(table.default_is_const),
                self.call(call)
            )?;
        }
        writeln!(f, "}}")
    }

    fn call(self, call: &ActionCall) -> String {
        format!(
            "{}({})",
            self.program.actions[call.action].info.name,
            list(&call.args)
        )
    }

    fn braced(self, f: &mut Formatter, depth: usize, title: &str, block: &Block) -> fmt::Result {
        let indent = depth * 4;
        writeln!(f, "{:indent$}{title} {{", "")?;
        self.block(f, depth + 1, block)?;
        writeln!(f, "{:indent$}}}", "")
    }

    fn block(self, f: &mut Formatter, depth: usize, block: &Block) -> fmt::Result {
        let indent = depth * 4;
        for stmt in block {
            let line = self.stmt(&stmt.kind);
            match &stmt.kind {
                StmtKind::If {
                    then, otherwise, ..
                } => {
                    self.braced(f, depth, &line, then)?;
                    if !otherwise.is_empty() {
                        self.braced(f, depth, "else", otherwise)?;
                    }
                }
                StmtKind::Switch { arms, default, .. } => {
                    writeln!(f, "{:indent$}{line}", "")?;
                    for arm in arms {
                        self.braced(f, depth, &format!("case {}", list(&arm.values)), &arm.body)?;
                    }
                    self.braced(f, depth, "default", default)?;
                }
                StmtKind::Scope(_, body) | StmtKind::Loop(body) => {
                    self.braced(f, depth, &line, body)?
                }
                _ => writeln!(f, "{:indent$}{line}", "")?,
            }
        }
        Ok(())
    }

    /// A statement without the blocks in it.
    fn stmt(self, stmt: &StmtKind) -> String {
        use StmtKind::*;
        let program = self.program;
        let (e, field) = (|expr| self.expr(expr), |id: &FieldId| self.field(*id));
        let h = |header: &HeaderId| &program.headers[*header].name;
        let cell = |info: &Info, index| format!("{}[{}]", info.name, e(index));
        match stmt {
            Assign(place, value) => {
                let target = program.read(place.field).slice(place.low, place.width);
                format!("{} = {}", self.expr(&target), e(value))
            }
            SetValid(header) => format!("set_valid {}", h(header)),
            SetInvalid(header) => format!("set_invalid {}", h(header)),
            CopyHeader { to, from } => format!("{} = {}", h(to), h(from)),
            CopyTail { to, from } => format!("tail({}) = tail({})", h(to), h(from)),
            If { condition, .. } => format!("if {}", e(condition)),
            Switch { value, .. } => format!("switch {}", e(value)),
            Scope(label, _) => format!("scope {label}"),
            Leave(label) => format!("leave {label}"),
            Loop(_) => "loop".to_owned(),
            Apply {
                table,
                hit,
                action_run,
            } => {
                let hit = hit.iter().map(|to| format!("hit -> {}", field(to)));
                let run = action_run
                    .iter()
                    .map(|to| format!("action_run -> {}", field(to)));
                let apply = format!("apply {}", program.tables[*table].info.name);
                list([apply].into_iter().chain(hit).chain(run))
            }
            Extract { header, tail_bits } => match tail_bits {
                Some(bits) => format!("extract {}, tail of {} bits", h(header), self.operand(bits)),
                None => format!("extract {}", h(header)),
            },
            Lookahead { into, offset } => format!("{} = lookahead {offset}", field(into)),
            Require(bits) => format!("require {}", e(bits)),
            Advance(bits) => format!("advance {}", e(bits)),
            Reject(code) => {
                let index = code.as_const().and_then(|code| usize::try_from(code).ok());
                let name = index.and_then(|index| program.errors.get(index).cloned());
                format!("reject {}", name.unwrap_or_else(|| e(code)))
            }
            Emit(header) => format!("emit {}", h(header)),
            Hash {
                into,
                algorithm,
                inputs,
            } => {
                format!(
                    "{} = {}({})",
                    field(into),
                    word(algorithm),
                    self.hash_inputs(inputs)
                )
            }
            Random(into) => format!("{} = random", field(into)),
            Count(counter, index) => {
                format!("count {}", cell(&program.counters[*counter].info, index))
            }
            Meter { into, meter, index } => {
                format!(
                    "{} = meter {}",
                    field(into),
                    cell(&program.meters[*meter].info, index)
                )
            }
            RegisterRead {
                into,
                register,
                index,
            } => {
                format!(
                    "{} = {}",
                    field(into),
                    cell(&program.registers[*register].info, index)
                )
            }
            RegisterWrite {
                register,
                index,
                value,
            } => {
                format!(
                    "{} = {}",
                    cell(&program.registers[*register].info, index),
                    e(value)
                )
            }
            Digest(digest, values) => {
                format!(
                    "digest {}({})",
                    program.digests[*digest].info.name,
                    self.exprs(values)
                )
            }
            Log(parts) => {
                let parts = parts.iter().map(|part| match part {
                    LogPart::Text(text) => format!("{text:?}"),
                    LogPart::Value(value, _) => e(value),
                });
                format!("log {}", list(parts))
            }
            Assert(condition) => format!("assert {}", e(condition)),
        }
    }

    fn hash_inputs(self, inputs: &[HashInput]) -> String {
        let name = |header: &HeaderId| &self.program.headers[*header].name;
        list(inputs.iter().map(|input| match input {
            HashInput::Bits { value, guard: None } => self.expr(value),
            HashInput::Bits {
                value,
                guard: Some(header),
            } => format!("{} if {}", self.expr(value), name(header)),
            HashInput::Tail(header) => format!("tail({})", name(header)),
            HashInput::Payload => "payload".to_owned(),
        }))
    }

    fn field(self, field: FieldId) -> String {
        let name = &self.program.fields[field].name;
        match self.uses {
            Some(uses) if uses[name.as_str()] > 1 => format!("{name}%{}", field.index()),
            _ => name.clone(),
        }
    }

    fn exprs(self, exprs: &[Expr]) -> String {
        list(exprs.iter().map(|expr| self.expr(expr)))
    }

    fn is_brief(self) -> bool {
        self.uses.is_none()
    }

    /// Whether `expr` is `valid(h) ? h.f : 0`, which is `h.f` in brief.
    fn is_guarded_read(self, expr: &Expr) -> bool {
        self.is_brief() && expr.guarded_field().is_some()
    }

    /// An expression, in parentheses if an operator next to it could be misread.
    fn operand(self, expr: &Expr) -> String {
        match expr.kind {
            _ if self.is_guarded_read(expr) => self.expr(expr),
            ExprKind::Binary(..) | ExprKind::Select(_) => format!("({})", self.expr(expr)),
            _ => self.expr(expr),
        }
    }

    fn expr(self, expr: &Expr) -> String {
        let (program, width) = (self.program, expr.width);
        let h = |header: &HeaderId| &program.headers[*header].name;
        let operand = |index: usize| self.operand(&expr.operands()[index]);
        match &expr.kind {
            ExprKind::Const(value) if self.is_brief() && value.bits() <= 8 => value.to_string(),
            ExprKind::Const(value) if self.is_brief() => format!("{value:#x}"),
            ExprKind::Const(value) if value.bits() <= 8 => format!("{width}w{value}"),
            ExprKind::Const(value) => format!("{width}w{value:#x}"),
            ExprKind::Field(field) => self.field(*field),
            ExprKind::Param(index) => match self.params.get(*index) {
                Some(param) => param.info.name.clone(),
                None => format!("param{index}"),
            },
            ExprKind::Valid(header) => format!("valid({})", h(header)),
            ExprKind::TailLength(header) => format!("length(tail({}))", h(header)),
            ExprKind::TailsEqual(a, b) => format!("equal(tail({}), tail({}))", h(a), h(b)),
            ExprKind::InValueSet(set, values) => {
                format!(
                    "{}.has({})",
                    program.value_sets[*set].info.name,
                    self.exprs(values)
                )
            }
            ExprKind::Unary(UnaryOp::Not, _) if width == 1 => format!("!{}", operand(0)),
            ExprKind::Unary(UnaryOp::Not, _) => format!("~{}", operand(0)),
            ExprKind::Unary(UnaryOp::ZeroExtend, inner) => {
                format!("zext{width}({})", self.expr(inner))
            }
            ExprKind::Unary(UnaryOp::SignExtend, inner) => {
                format!("sext{width}({})", self.expr(inner))
            }
            ExprKind::Binary(op, _) => format!("{} {} {}", operand(0), symbol(*op), operand(1)),
            ExprKind::Slice(_, low) => format!("{}[{low}+:{width}]", operand(0)),
            ExprKind::Select(_) if self.is_guarded_read(expr) => operand(1),
            ExprKind::Select(_) => format!("{} ? {} : {}", operand(0), operand(1), operand(2)),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_router_reads_well() {
        let source = include_str!("../../../p4-samples/classic/ipv4_router.p4");
        let program = crate::Unit::from_text("router.p4", source).compile().0;
        insta::assert_snapshot!(program.unwrap());
    }
}
