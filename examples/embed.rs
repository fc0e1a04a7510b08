//! A switch inside another program: frames go in and come out as bytes, with no interface.

use std::error::Error;
use std::sync::Arc;

use pipewright::lang::Unit;
use pipewright::runtime::{Device, entries};
use pipewright::switch::{Config, Port, Switch};

const PROGRAM: &str = "
    header ethernet { fields { dst_addr : 48; src_addr : 48; ethertype : 16; } }
    start ethernet;
    action forward(port) { set_field(metadata.egress_spec, port); }
    table stations {
        reads { ethernet.dst_addr : exact; }
        actions { forward; drop; }
        default_action : drop;
    }
    control main() { table(stations); }";

fn frame_to(station: u8) -> Vec<u8> {
    let (to, from) = ([2, 0, 0, 0, 0, station], [2, 0, 0, 0, 0, 1]);
    [&to[..], &from, &[0x88, 0xb5], b"hello"].concat()
}

fn main() -> Result<(), Box<dyn Error>> {
    // Check the source. `Unit::open` reads a file, in either dialect.
    let mut unit = Unit::from_text("stations.p4", PROGRAM);
    let (program, diagnostics) = unit.compile();
    let program = program.ok_or_else(|| diagnostics.render(unit.sources()))?;

    // Compile it to machine code, and fill its table. Entries may change at any time, from any
    // thread.
    let switch = Switch::new(Config::default())?;
    let device = Device::new(Arc::clone(&switch), None);
    device.load(unit, Arc::new(program))?;
    entries::execute("table_add stations forward 02:00:00:00:00:02 => 7", &device)?;

    // A worker gathers frames into a batch, and gives what leaves to a `Sink`, such as a vector.
    let mut worker = switch.worker(0);
    let mut sent: Vec<(Port, Vec<u8>)> = Vec::new();
    worker.push(1, &frame_to(2), &mut sent);
    worker.push(1, &frame_to(3), &mut sent);
    worker.flush(&mut sent);

    assert_eq!(sent, [(7, frame_to(2))]);
    assert_eq!(switch.statistics().dropped(), 1);
    for (port, frame) in sent {
        println!("port {port} sent {} bytes", frame.len());
    }
    for (reason, frames) in switch.statistics().drops {
        println!("{reason} dropped {frames}");
    }
    Ok(())
}
