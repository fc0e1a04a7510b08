//! The JIT: from the IR, through Cranelift, to machine code.
//!
//! A pipeline becomes one function that loops over a batch and runs every stage, with each table's
//! search and actions inline and its addresses as constants. A second function resumes packets
//! that the first had to stop. [`entry`] lays those out, and the other modules each translate one
//! kind of thing, as methods of one [`translator::Translator`].

mod annex;
mod apply;
mod asm;
mod bits;
mod calls;
mod code;
mod deparser;
mod entry;
mod expr;
mod externs;
mod hash;
mod header;
mod lookup;
mod parser;
mod snapshot;
mod stmt;
mod translator;
mod versioning;
mod wide;

use std::sync::Arc;

use cranelift_codegen::Context;
use cranelift_codegen::ir::UserFuncName;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_entity::EntitySet;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use pipewright_lang::ir::{Program, TableId};

use self::annex::Annex;
pub(crate) use self::code::Code;
use self::code::Function;
use self::entry::Entry;
use self::translator::Translator;
use crate::epoch::Epochs;
use crate::pipeline::{LoadError, Pipeline};
use crate::plan::Plan;
use crate::switch::Config;

/// Translation recurses over nested statements and expressions.
const STACK_BYTES: usize = 256 << 20;

/// A form of the generated code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Listing {
    /// Cranelift's IR, after its optimiser.
    Clif,
    /// The machine instructions.
    Asm,
}

/// What a pipeline's functions are compiled from.
struct Unit<'a> {
    pipeline: &'a Pipeline,
    annex: &'a Annex,
    asking: &'a EntitySet<TableId>,
}

fn malformed(cause: impl ToString) -> LoadError {
    LoadError::Malformed(cause.to_string())
}

fn host() -> Result<OwnedTargetIsa, LoadError> {
    let mut flags = settings::builder();
    for (name, value) in [
        ("opt_level", "speed"),
        (
            "enable_verifier",
            if cfg!(debug_assertions) {
                "true"
            } else {
                "false"
            },
        ),
        ("enable_probestack", "true"),
        ("probestack_strategy", "inline"),
    ] {
        flags.set(name, value).map_err(malformed)?;
    }
    let builder = cranelift_native::builder().map_err(malformed)?;
    builder
        .finish(settings::Flags::new(flags))
        .map_err(malformed)
}

impl Unit<'_> {
    fn compile(&self, entry: Entry, disassembles: bool) -> Result<Context, LoadError> {
        let (isa, mut context) = (host()?, Context::new());
        context.func.name = UserFuncName::testcase(format!("{entry:?}").to_lowercase());
        context.func.signature = asm::signature(isa.default_call_conv(), 3);
        let mut scratch = FunctionBuilderContext::new();
        let mut builder = FunctionBuilder::new(&mut context.func, &mut scratch);
        let start = builder.create_block();
        builder.append_block_params_for_function_params(start);
        let [seat, first, end] = [0, 1, 2].map(|index| builder.block_params(start)[index]);
        let mut translator = Translator::new(asm::Asm { builder }, self, seat);
        translator.asm.enter(start);
        translator.translate(entry, first, end);
        if translator.is_too_large {
            return Err(LoadError::TooLarge(
                "a key, hash or message has too many bits".to_owned(),
            ));
        }
        translator.asm.builder.seal_all_blocks();
        translator.asm.builder.finalize(isa.frontend_config());

        if entry == Entry::Fused {
            versioning::specialise(&mut context, &*isa);
        }
        context.set_disasm(disassembles);
        let compiled = context.compile(&*isa, &mut Default::default());
        let compiled = compiled.map_err(|error| malformed(format!("{:?}", error.inner)))?;
        if !compiled.buffer.relocs().is_empty() {
            return Err(malformed(
                "this processor lacks an instruction that it needs",
            ));
        }
        Ok(context)
    }

    /// Compiles the functions side by side, in the order fused, resume, scout.
    fn compile_all(&self, disassembles: bool) -> Result<Vec<Context>, LoadError> {
        let scout = (!self.annex.scouted.is_empty()).then_some(Entry::Scout);
        std::thread::scope(|scope| {
            let start = |entry| {
                let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
                let thread = thread.spawn_scoped(scope, move || self.compile(entry, disassembles));
                thread.map_err(LoadError::memory("the compiler"))
            };
            let entries = [Entry::Fused, Entry::Resume].into_iter().chain(scout);
            let threads: Vec<_> = entries.map(start).collect();
            let finished: Vec<_> = threads
                .into_iter()
                .map(|thread| thread.map(|t| t.join()))
                .collect();
            let failed = |_| malformed("the code generator failed");
            finished
                .into_iter()
                .map(|result| result?.map_err(failed)?)
                .collect()
        })
    }
}

/// The size of a seat with room for what generated code keeps there.
pub(crate) fn seat_bytes(plan: &Plan) -> usize {
    Annex::new(plan).end
}

pub(crate) fn compile(pipeline: &Pipeline, asking: &EntitySet<TableId>) -> Result<Code, LoadError> {
    let annex = Annex::new(&pipeline.plan);
    let unit = Unit {
        pipeline,
        annex: &annex,
        asking,
    };
    let contexts = unit.compile_all(false)?;
    let load = |index: usize| {
        let compiled = contexts.get(index).and_then(Context::compiled_code);
        let function = compiled.map(|compiled| Function::new(compiled.code_buffer()));
        function
            .transpose()
            .map_err(LoadError::memory("the machine code"))
    };
    let (Some(fused), Some(resume)) = (load(0)?, load(1)?) else {
        return Err(malformed("Cranelift produced no code"));
    };
    Ok(Code {
        fused,
        resume,
        scout: load(2)?,
        annex,
    })
}

/// The code that a program compiles to on this machine, as text. The addresses in it are those of
/// tables that were made for the purpose.
pub fn listing(program: &Program, form: Listing) -> Result<String, LoadError> {
    let pipeline = Pipeline::new(
        Arc::new(program.clone()),
        &Config::default(),
        &Epochs::new(1),
        None,
    )?;
    let unit = Unit {
        pipeline: &pipeline,
        annex: &Annex::new(&pipeline.plan),
        asking: &EntitySet::new(),
    };
    let text = |context: &Context| match form {
        Listing::Clif => context.func.display().to_string(),
        Listing::Asm => {
            let instructions = context
                .compiled_code()
                .and_then(|code| code.vcode.as_deref());
            format!(
                "{}:\n{}",
                context.func.name,
                instructions.unwrap_or_default()
            )
        }
    };
    let texts: Vec<String> = unit.compile_all(true)?.iter().map(text).collect();
    Ok(texts.join("\n"))
}
