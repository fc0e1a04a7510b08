//! A switch with one program and no ports, and the repository's files.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use pipewright::lang::{Contents, Unit, ir};
use pipewright::runtime::Device;
use pipewright::switch::{Config, Engine, Pipeline, Port, Replica, Switch, Worker};

pub(crate) const ENGINES: [Engine; 2] = [Engine::Jit, Engine::Interpreter];

pub(crate) fn path(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(relative)
}

pub(crate) fn read(relative: &str) -> String {
    fs::read_to_string(path(relative)).unwrap()
}

/// The path and the text of each program in a folder.
pub(crate) fn programs(folder: &str) -> Vec<(PathBuf, String)> {
    let paths = fs::read_dir(path(folder))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut paths: Vec<PathBuf> = paths
        .filter(|path| path.extension().is_some_and(|e| e == "p4"))
        .collect();
    paths.sort();
    assert!(!paths.is_empty(), "no programs in {folder}");
    paths
        .into_iter()
        .map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
        .collect()
}

pub(crate) fn compile(source: &str) -> (Unit, Arc<ir::Program>) {
    let mut unit = Unit::from_text("test.p4", source);
    let (program, diagnostics) = unit.compile();
    let program = program.unwrap_or_else(|| panic!("{}", diagnostics.render(unit.sources())));
    (unit, Arc::new(program))
}

fn switch(engine: Engine) -> Arc<Switch> {
    let mut config = Config::default();
    config.engine = engine;
    Switch::new(config).unwrap()
}

/// A switch that runs `source` and takes commands.
pub(crate) fn device(source: &str, engine: Engine) -> Arc<Device> {
    let (unit, program) = compile(source);
    let device = Device::new(switch(engine), None);
    device.load(unit, program).unwrap();
    device
}

pub(crate) struct Rig {
    pub(crate) pipeline: Arc<Pipeline>,
    pub(crate) worker: Worker,
}

impl Rig {
    /// A switch that runs `program`, with a few multicast groups.
    pub(crate) fn new(program: &Arc<ir::Program>, engine: Engine) -> Self {
        let switch = switch(engine);
        switch.load(program.clone()).unwrap();
        for group in 1..3 {
            let replicas = (0..=group).map(|port| Replica {
                port,
                instance: port + 7,
            });
            switch
                .replication()
                .set_group(group.into(), replicas.collect())
                .unwrap();
        }
        Self::of(&switch)
    }

    pub(crate) fn of(switch: &Arc<Switch>) -> Self {
        let mut worker = switch.worker(0);
        worker.set_time(Duration::from_secs(1));
        let pipeline = switch.pipeline().unwrap();
        Self { pipeline, worker }
    }

    pub(crate) fn fill(&self, contents: &[Contents]) {
        for Contents {
            table,
            entries,
            default,
            ..
        } in contents
        {
            let table = self.pipeline.table(*table);
            for entry in entries {
                table.insert(entry).unwrap();
            }
            if let Some(call) = default {
                table
                    .set_default(Some(&ir::EntryAction::Call(call.clone())))
                    .unwrap();
            }
        }
    }

    /// What comes out for one batch of frames.
    pub(crate) fn send(&mut self, frames: &[(Port, Vec<u8>)]) -> Vec<(Port, Vec<u8>)> {
        let mut out = Vec::new();
        for (port, frame) in frames {
            self.worker.push(*port, frame, &mut out);
        }
        self.worker.flush(&mut out);
        out
    }
}
