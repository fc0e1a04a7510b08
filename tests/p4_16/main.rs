//! P4_16 programs, run on packets. Each `programs/NAME.p4` has its test in `NAME.stf`.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use pipewright::lang::{Options, Unit};
use pipewright::runtime::Device;
use pipewright::runtime::stf::{self, Verdict};
use pipewright::switch::{Config, Engine, Switch};

/// Runs a test under each engine.
fn run(name: &str) -> [(Verdict, Arc<Device>); 2] {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/p4_16/programs")
        .join(name);
    let mut unit = Unit::open(&path.with_extension("p4"), &Options::default()).unwrap();
    let (program, diagnostics) = unit.compile();
    let program =
        Arc::new(program.unwrap_or_else(|| panic!("{}", diagnostics.render(unit.sources()))));
    let test = fs::read_to_string(path.with_extension("stf")).unwrap();
    [Engine::Jit, Engine::Interpreter].map(|engine| {
        let mut config = Config::default();
        config.engine = engine;
        let device = Device::new(Switch::new(config).unwrap(), None);
        device.load(unit.clone(), program.clone()).unwrap();
        (stf::run(&test, &device), device)
    })
}

fn assert_passed(verdict: &Verdict, device: &Device) {
    let failures = verdict
        .failures
        .iter()
        .map(|failure| format!("line {}: {failure}\n", failure.line));
    let engine = device.switch().config().engine;
    assert!(
        verdict.failures.is_empty(),
        "{engine:?}\n{}",
        String::from_iter(failures)
    );
    assert!(verdict.matched > 0, "the test expects nothing");
}

macro_rules! packet_tests {
    ($($name:ident),* $(,)?) => {$(
        #[test]
        fn $name() {
            for (verdict, device) in run(stringify!($name)) {
                assert_passed(&verdict, &device);
            }
        }
    )*};
}

packet_tests!(
    arithmetic,
    slices,
    aggregates,
    calls,
    exit,
    loops,
    stacks,
    unions,
    varbits,
    select,
    subparsers,
    tables,
    entries,
    profiles,
    hashes,
    checksums,
    replication,
    growing,
    empty_deparser,
);

#[test]
fn state() {
    for (verdict, device) in run("state") {
        assert_passed(&verdict, &device);
        let pipeline = device.switch().pipeline().unwrap();
        let counts = pipeline
            .program()
            .counters
            .keys()
            .zip([1, 0])
            .map(|(id, cell)| pipeline.counter(id).read(cell).unwrap().packets);
        assert_eq!(Vec::from_iter(counts), [2, 2]);
    }
}

#[test]
fn logging() {
    for (
        Verdict {
            log,
            failures,
            matched,
            ..
        },
        _,
    ) in run("logging")
    {
        let wanted = [
            "plain {}",
            "a is 7, and the header (op: 0, a: 7, b: 1, c: 2, d: 3)",
        ];
        assert_eq!(
            (log.len(), failures.len(), matched),
            (2, 1, 1),
            "{log:?} {failures:?}"
        );
        assert!(
            log.iter()
                .zip(wanted)
                .all(|(line, wanted)| line.ends_with(wanted)),
            "{log:?}"
        );
        assert!(
            failures[0].message.contains("logging.p4:5:9"),
            "{failures:?}"
        );
    }
}
