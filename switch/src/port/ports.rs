//! The ports of a running switch, as its owner sees them.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use nix::errno::Errno;

use super::attachment::Kind;
use super::capture::Capture;
use super::delay::Pace;
use super::device::interface::Interface;
use super::device::{Device, Share};
use super::driver::{Driver, Lane};
use super::inlet::Inlet;
use super::link::{Counters, Direction, Link};
use super::monitor::Monitor;
use super::outlet::Outlet;
use super::{Attachment, PortError};
use crate::epoch::lock;
use crate::ring::Doorbell;
use crate::{Port, Rate, Switch};

/// Room for several of the large frames that a host's TCP sends at once.
const SLOW_LINK_QUEUE_DEPTH: u32 = 256;

/// How the workers run.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The CPUs to pin the workers to, in turn. With none, the system places them.
    pub pin: Vec<usize>,
    /// Never sleep: the least delay, for a whole CPU each.
    pub busy_poll: bool,
    /// The folder that gets `INTERFACE_in.pcap` and `INTERFACE_out.pcap` for every port.
    pub captures: Option<PathBuf>,
}

/// A port as it is now.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PortStatus {
    /// Its number.
    pub port: Port,
    /// What it is attached to.
    pub attachment: Attachment,
    /// Whether its interface exists, is switched on and has a carrier.
    pub up: bool,
    /// Its interface's MTU, when last seen.
    pub mtu: u32,
    /// Its interface's hardware address, when last seen.
    pub mac: [u8; 6],
    /// Its traffic since it was added.
    pub counters: Counters,
}

/// A port went up or down. A new port starts down, and a removed one ends so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkChange {
    /// The port.
    pub port: Port,
    /// Its new state.
    pub up: bool,
}

/// A switch's ports and the worker threads that serve them, until this is stopped or dropped.
pub struct Ports {
    switch: Arc<Switch>,
    captures: Option<PathBuf>,
    table: Arc<Mutex<PortTable>>,
    monitor: Monitor,
}

impl Ports {
    /// Starts the switch's workers, with no ports yet.
    pub fn start(switch: Arc<Switch>, options: Options) -> Result<Arc<Self>, PortError> {
        let mut cpus = options.pin.iter().copied().cycle();
        let driver = |index| Driver::start(&switch, index, cpus.next(), options.busy_poll);
        let drivers = (0..switch.config().workers).map(driver);
        let bell = Arc::new(Doorbell::new().map_err(PortError::Start)?);
        let table = Arc::new(Mutex::new(PortTable {
            drivers: drivers.collect::<Result<_, _>>()?,
            entries: BTreeMap::new(),
            changes: Vec::new(),
            bell: Arc::clone(&bell),
        }));
        let monitored = Arc::clone(&table);
        let monitor = Monitor::start(bell, move || lock(&monitored).refresh());
        Ok(Arc::new(Self {
            switch,
            captures: options.captures,
            table,
            monitor: monitor.map_err(PortError::Start)?,
        }))
    }

    /// The switch that they belong to.
    pub fn switch(&self) -> &Arc<Switch> {
        &self.switch
    }

    /// Adds a port. If its interface vanishes later, the port takes up the next of that name.
    pub fn add(&self, port: Port, attachment: &Attachment) -> Result<(), PortError> {
        let mut table = lock(&self.table);
        self.check_free(&table, port, attachment)?;
        let workers = table.drivers.len();
        let (device, shares) = match Device::open(attachment, workers) {
            Ok((device, shares)) => (Some(device), shares),
            // Older kernels share an interface out only while it is up. The monitor will retry.
            Err(Errno::EINVAL) if workers > 1 && is_down(attachment) => (None, Vec::new()),
            Err(errno) => return Err(PortError::opening(attachment, errno)),
        };
        let link = Link {
            port,
            attachment: attachment.clone(),
            up: false.into(),
            mtu: usize::MAX.into(),
            first_too_long: 0.into(),
            monitor: Arc::clone(&table.bell),
            pace: attachment.bandwidth.map(Pace::new),
            rx: self.direction(attachment, "in")?.into(),
            tx: self.direction(attachment, "out")?.into(),
        };
        if let Some(bits) = attachment.bandwidth {
            self.limit_egress(port, Some(Rate::Bits(bits)));
        }
        let mut entry = Entry {
            link: Arc::new(link),
            device,
            seen: None,
            warned_of_mtu: false,
        };
        let change = entry.observe(entry.look());
        entry.install(&table.drivers, shares);
        table.entries.insert(port, entry);
        table.announce(change);
        Ok(())
    }

    fn check_free(&self, table: &PortTable, port: Port, new: &Attachment) -> Result<(), PortError> {
        let config = self.switch.config();
        let taken = |holder: &str| Err(PortError::NumberInUse(port, holder.into()));
        let mut links = table.entries.values().map(|entry| &entry.link);
        if table.drivers.is_empty() {
            Err(PortError::Stopped)
        } else if port == config.cpu_port {
            taken("the CPU port")
        } else if port == config.drop_port {
            taken("the drop port")
        } else if let Some(entry) = table.entries.get(&port) {
            taken(entry.link.attachment.interface())
        } else if let Some(link) = links.find(|l| l.attachment.interface() == new.interface()) {
            Err(PortError::InterfaceInUse(new.interface().into(), link.port))
        } else {
            Ok(())
        }
    }

    fn direction(&self, attachment: &Attachment, suffix: &str) -> Result<Direction, PortError> {
        let capture = self.captures.as_ref().map(|folder| {
            let path = folder.join(format!("{}_{suffix}.pcap", attachment.interface()));
            Capture::create(&path).map_err(|cause| PortError::Capture(path, cause))
        });

        Ok(Direction::new(&self.switch, capture.transpose()?))
    }

    /// Frames wait in the port's own queues, where the program can see the depth.
    fn limit_egress(&self, port: Port, rate: Option<Rate>) {
        let configured = self.switch.queues().configure(port, |settings| {
            settings.rate = rate;
            for queue in &mut settings.queues {
                queue.depth = queue.depth.max(SLOW_LINK_QUEUE_DEPTH);
            }
        });
        if let Err(cause) = configured {
            tracing::warn!("port {port}: cannot limit its bandwidth: {cause}");
        }
    }

    /// Removes a port.
    pub fn remove(&self, port: Port) -> Result<(), PortError> {
        let mut table = lock(&self.table);
        let entry = table.entries.remove(&port);
        let entry = entry.ok_or(PortError::NoSuchPort(port))?;
        replace_lanes(&table.drivers, port, Lane::default);
        if entry.link.attachment.bandwidth.is_some() {
            self.limit_egress(port, None);
        }
        let was_up = entry.link.up.load(Relaxed);
        table.announce(was_up.then_some(LinkChange { port, up: false }));
        Ok(())
    }

    /// All ports, in order. A change that the system has made shows here even before the watchers
    /// hear of it.
    pub fn list(&self) -> Vec<PortStatus> {
        let table = &mut *lock(&self.table);
        for entry in table.entries.values_mut() {
            table.changes.extend(entry.observe(entry.look()));
        }
        if !table.changes.is_empty() {
            table.bell.ring();
        }
        table.entries.values().map(Entry::status).collect()
    }

    /// Calls `watcher` with each change, in order and on one thread, until it returns false.
    pub fn watch(&self, watcher: impl FnMut(LinkChange) -> bool + Send + 'static) {
        self.monitor.watch(Box::new(watcher));
    }

    /// Ends the workers, closes the interfaces and completes the captures. Gives the ports as they
    /// were at the end.
    pub fn stop(&self) -> Vec<PortStatus> {
        self.monitor.stop();
        let mut table = lock(&self.table);
        for entry in table.entries.values_mut() {
            // The workers' descriptors become the last, and they close them side by side.
            entry.device = None;
        }
        table.drivers.clear();
        let entries = std::mem::take(&mut table.entries);
        entries.values().map(Entry::status).collect()
    }
}

impl Drop for Ports {
    fn drop(&mut self) {
        self.stop();
    }
}

fn is_down(attachment: &Attachment) -> bool {
    attachment.kind == Kind::Packet
        && Interface::named(attachment.interface()).is_ok_and(|seen| !seen.up)
}

/// Returns once every worker has its new lane.
fn replace_lanes(drivers: &[Driver], port: Port, mut lane: impl FnMut() -> Lane) {
    let replies: Vec<_> = drivers.iter().map(|d| d.replace(port, lane())).collect();
    for old in replies {
        drop(old.recv());
    }
}

struct PortTable {
    drivers: Vec<Driver>,
    entries: BTreeMap<Port, Entry>,
    /// What the watchers have yet to hear.
    changes: Vec<LinkChange>,
    bell: Arc<Doorbell>,
}

impl PortTable {
    fn announce(&mut self, change: Option<LinkChange>) {
        self.changes.extend(change);
        self.bell.ring();
    }

    /// Looks at every interface again, and returns what has changed since the last time.
    fn refresh(&mut self) -> Vec<LinkChange> {
        for entry in self.entries.values_mut() {
            entry.refresh(&self.drivers, &mut self.changes);
        }
        std::mem::take(&mut self.changes)
    }
}

struct Entry {
    link: Arc<Link>,
    /// None while the interface is gone.
    device: Option<Device>,
    seen: Option<Interface>,
    warned_of_mtu: bool,
}

impl Entry {
    fn install(&self, drivers: &[Driver], shares: Vec<Share>) {
        let mut shares = shares.into_iter();
        replace_lanes(drivers, self.link.port, || {
            let share = shares.next();
            let (receivers, transmitter) = share.map(|s| (s.receivers, s.transmitter)).unzip();
            Lane {
                inlet: receivers.map(|receivers| Inlet::new(&self.link, receivers)),
                outlet: Some(Outlet::new(&self.link, transmitter)),
            }
        });
    }

    fn refresh(&mut self, drivers: &[Driver], changes: &mut Vec<LinkChange>) {
        let link = Arc::clone(&self.link);
        let seen = self.look();
        let gone = |device: &mut Device| !device.survives(seen.as_ref());
        if self.device.take_if(gone).is_some() {
            changes.extend(self.observe(None));
            self.install(drivers, Vec::new());
        }
        if self.device.is_none() && seen.is_some() {
            match Device::open(&link.attachment, drivers.len()) {
                Ok((device, shares)) => {
                    self.device = Some(device);
                    self.install(drivers, shares);
                }
                Err(_) if is_down(&link.attachment) => {}
                Err(errno) => tracing::warn!("{}", PortError::opening(&link.attachment, errno)),
            }
        }
        changes.extend(self.observe(self.look()));
        self.warn_of_mtu();
    }

    /// The interface that has the port's name.
    fn look(&self) -> Option<Interface> {
        Interface::named(self.link.attachment.interface()).ok()
    }

    /// Takes in what was seen.
    fn observe(&mut self, seen: Option<Interface>) -> Option<LinkChange> {
        let index = self.device.as_ref().map(|device| device.index);
        let (up, mtu) = match seen.filter(|seen| Some(seen.index) == index) {
            Some(seen) => {
                let seen = self.seen.insert(seen);
                (seen.up, seen.mtu as usize)
            }
            // A TAP device in another namespace is out of sight, but tells us when we write.
            None => (self.device.as_ref().is_some_and(|d| d.roams), usize::MAX),
        };
        self.link.mtu.store(mtu, Relaxed);
        let port = self.link.port;
        (self.link.up.swap(up, Relaxed) != up).then_some(LinkChange { port, up })
    }

    fn warn_of_mtu(&mut self) {
        let len = self.link.first_too_long.load(Relaxed);
        if len > 0 && !std::mem::replace(&mut self.warned_of_mtu, true) {
            let PortStatus {
                port,
                attachment,
                mtu,
                ..
            } = self.status();
            tracing::warn!(
                "port {port}: dropped a frame of {len} bytes, too long for the MTU of {mtu} on {}; \
                 raise it if the program adds headers",
                attachment.interface()
            );
        }
    }

    fn status(&self) -> PortStatus {
        PortStatus {
            port: self.link.port,
            attachment: self.link.attachment.clone(),
            up: self.link.up.load(Relaxed),
            mtu: self.seen.as_ref().map_or(0, |seen| seen.mtu),
            mac: self.seen.as_ref().map_or([0; 6], |seen| seen.mac),
            counters: self.link.counters(),
        }
    }
}
