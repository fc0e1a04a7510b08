//! Capture files: pcap and pcapng in, pcap out.

use std::fs::File;
use std::io::{self, BufWriter, Chain, Cursor, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::PcapNgReader;
use pcap_file::pcapng::blocks::Block;

pub(super) const RECORD_HEADER_LEN: usize = 16;
/// The longest frame that a capture may hold, as in libpcap.
const SNAP_LEN: u32 = 262_144;
const MAGIC_MICROSECONDS: u32 = 0xa1b2_c3d4;
const MAGIC_NANOSECONDS: u32 = 0xa1b2_3c4d;

/// Why a capture file could not be read or written.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct CaptureError {
    path: PathBuf,
    cause: String,
}

impl CaptureError {
    fn new(path: &Path, cause: impl ToString) -> Self {
        Self {
            path: path.to_owned(),
            cause: cause.to_string(),
        }
    }
}

/// How finely a file tells time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resolution {
    /// The original format, which every tool reads.
    Microseconds,
    /// The finer one.
    Nanoseconds,
}

impl Resolution {
    pub(super) fn write_file_header(self, out: &mut impl Write) -> io::Result<()> {
        let magic = match self {
            Self::Microseconds => MAGIC_MICROSECONDS,
            Self::Nanoseconds => MAGIC_NANOSECONDS,
        };
        let (version_2_4, ethernet) = (4 << 16 | 2, 1);
        let words = [magic, version_2_4, 0, 0, SNAP_LEN, ethernet];
        out.write_all(words.map(u32::to_le_bytes).as_flattened())
    }

    pub(super) fn record_header(self, time: Duration, frame: &[u8]) -> [[u8; 4]; 4] {
        let fraction = match self {
            Self::Microseconds => time.subsec_micros(),
            Self::Nanoseconds => time.subsec_nanos(),
        };
        let len = frame.len() as u32;
        [time.as_secs() as u32, fraction, len, len].map(u32::to_le_bytes)
    }
}

/// Writes Ethernet frames to a pcap file.
pub struct Writer {
    path: PathBuf,
    file: BufWriter<File>,
    resolution: Resolution,
}

impl Writer {
    /// Makes the file, or empties it.
    pub fn create(path: &Path, resolution: Resolution) -> Result<Self, CaptureError> {
        let failed = |cause| CaptureError::new(path, cause);
        let mut file = BufWriter::with_capacity(1 << 16, File::create(path).map_err(failed)?);
        resolution.write_file_header(&mut file).map_err(failed)?;
        Ok(Self {
            path: path.to_owned(),
            file,
            resolution,
        })
    }

    /// Appends a frame, with its time since 1970.
    pub fn write(&mut self, time: Duration, frame: &[u8]) -> Result<(), CaptureError> {
        let header = self.resolution.record_header(time, frame);
        let written = self.file.write_all(header.as_flattened());
        let written = written.and_then(|()| self.file.write_all(frame));
        written.map_err(|cause| CaptureError::new(&self.path, cause))
    }

    /// Writes out what is buffered.
    pub fn finish(mut self) -> Result<(), CaptureError> {
        let flushed = self.file.flush();
        flushed.map_err(|cause| CaptureError::new(&self.path, cause))
    }
}

/// A frame of a capture.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Record<'a> {
    /// When it was seen, since 1970.
    pub time: Duration,
    /// All of its bytes.
    pub frame: &'a [u8],
}

/// Reads the Ethernet frames of a pcap or pcapng file, in either byte order.
pub struct Reader {
    path: PathBuf,
    format: Format,
    time: Duration,
    frame: Vec<u8>,
    count: u64,
}

/// The magic number and then the rest, so that a pipe can be read too.
type Source = Chain<Cursor<Vec<u8>>, File>;

enum Format {
    Pcap(PcapReader<Source>),
    PcapNg(PcapNgReader<Source>),
}

impl Reader {
    /// Opens a file and reads its header.
    pub fn open(path: &Path) -> Result<Self, CaptureError> {
        Ok(Self {
            path: path.to_owned(),
            format: Format::open(path).map_err(|cause| CaptureError::new(path, cause))?,
            time: Duration::ZERO,
            frame: Vec::new(),
            count: 0,
        })
    }

    /// A resolution that holds this file's times.
    pub fn resolution(&self) -> Resolution {
        match &self.format {
            Format::Pcap(pcap) if pcap.header().ts_resolution == PcapTsResolution::MicroSecond => {
                Resolution::Microseconds
            }
            _ => Resolution::Nanoseconds,
        }
    }

    /// The next frame, or `None` at the end of the file.
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>, CaptureError> {
        self.count += 1;
        let found = self.read_frame().map_err(|cause| {
            CaptureError::new(&self.path, format!("frame {}: {cause}", self.count))
        })?;
        Ok(found.then_some(Record {
            time: self.time,
            frame: &self.frame,
        }))
    }

    fn read_frame(&mut self) -> Result<bool, String> {
        let resolution = self.resolution();
        let mut keep = |time, data: &[u8], original_len: u32| {
            if data.len() < original_len as usize {
                return Err(format!(
                    "only {} of its {original_len} bytes were captured; capture whole frames",
                    data.len()
                ));
            }
            self.time = Option::unwrap_or(time, self.time);
            self.frame.clear();
            self.frame.extend(data);
            Ok(true)
        };
        match &mut self.format {
            Format::Pcap(pcap) => {
                let Some(packet) = pcap.next_raw_packet().transpose().map_err(explain)? else {
                    return Ok(false);
                };
                let fraction = match resolution {
                    Resolution::Microseconds => Duration::from_micros(packet.ts_frac.into()),
                    Resolution::Nanoseconds => Duration::from_nanos(packet.ts_frac.into()),
                };
                let time = Duration::from_secs(packet.ts_sec.into()) + fraction;
                keep(Some(time), &packet.data, packet.orig_len)
            }
            Format::PcapNg(pcapng) => {
                while let Some((block, state)) = pcapng.next_block().transpose().map_err(explain)? {
                    let (interface, time, data, original_len) = match &block {
                        Block::EnhancedPacket(p) => {
                            (p.interface_id, Some(p.timestamp), &p.data, p.original_len)
                        }
                        Block::Packet(p) => {
                            let interface = p.interface_id.into();
                            (interface, Some(p.timestamp), &p.data, p.original_len)
                        }
                        Block::SimplePacket(p) => (0, None, &p.data, p.original_len),
                        _ => continue,
                    };
                    let interface = state.interfaces().get(interface as usize);
                    require_ethernet(interface.ok_or("its interface is not described")?.linktype)?;
                    // A simple block's data ends in padding.
                    let data = data.get(..original_len as usize).unwrap_or(data);
                    return keep(time, data, original_len);
                }
                Ok(false)
            }
        }
    }
}

impl Format {
    fn open(path: &Path) -> Result<Self, String> {
        let mut file = File::open(path).map_err(explain)?;
        let mut start = Vec::new();
        let read = (&mut file).take(4).read_to_end(&mut start);
        read.map_err(explain)?;
        let source = Cursor::new(start.clone()).chain(file);
        match start[..] {
            [0x0a, 0x0d, 0x0d, 0x0a] => {
                PcapNgReader::new(source).map(Self::PcapNg).map_err(explain)
            }
            [0xa1, 0xb2, _, _] | [_, _, 0xb2, 0xa1] => {
                let pcap = PcapReader::new(source).map_err(explain)?;
                require_ethernet(pcap.header().datalink)?;
                Ok(Self::Pcap(pcap))
            }
            [0x1f, 0x8b, ..] => Err("the file is compressed; unpack it with gunzip".into()),
            [] => Err("the file is empty".into()),
            _ => Err("this is neither a pcap nor a pcapng file".into()),
        }
    }
}

fn require_ethernet(link: DataLink) -> Result<(), String> {
    match link {
        DataLink::ETHERNET => Ok(()),
        _ => Err(format!(
            "the link type is {link:?} ({}), not Ethernet",
            u32::from(link)
        )),
    }
}

/// The innermost cause, which is the one that says something.
fn explain(error: impl std::error::Error + 'static) -> String {
    let mut cause: &(dyn std::error::Error + 'static) = &error;
    while let Some(source) = cause.source() {
        cause = source;
    }
    match cause.downcast_ref::<io::Error>() {
        Some(io) if io.kind() == io::ErrorKind::UnexpectedEof => "the file is cut short".into(),
        Some(io) => io.to_string(),
        None => format!("the file is damaged: {cause}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Order = fn(u32) -> [u8; 4];
    const FRAME: &[u8; 15] = b"fifteen bytes..";

    fn words(order: Order, words: &[u32]) -> Vec<u8> {
        words.iter().copied().flat_map(order).collect()
    }

    /// The word that two 16-bit fields make.
    fn halves(order: Order, first: u32, second: u32) -> u32 {
        match order(1)[0] {
            1 => second << 16 | first,
            _ => first << 16 | second,
        }
    }

    fn pcap(order: Order, magic: u32, link: u32, original_len: u32) -> Vec<u8> {
        let header = words(order, &[magic, halves(order, 2, 4), 0, 0, 9000, link]);
        let record = words(order, &[7, 123, 15, original_len]);
        [&header[..], &record, FRAME].concat()
    }

    /// One frame at 123 ticks of a nanosecond, and a simple block with the same frame.
    fn pcapng(order: Order, link: u32) -> Vec<u8> {
        let block = |kind, fields: &[u32], tail: &[u8]| {
            let len = (12 + fields.len() * 4 + tail.len()) as u32;
            let start = words(order, &[&[kind, len], fields].concat());
            [&start[..], tail, &order(len)].concat()
        };
        let padded = [&FRAME[..], &[0]].concat();
        let section = [0x1a2b_3c4d, halves(order, 1, 0), !0, !0];
        let interface = [halves(order, link, 0), 0, halves(order, 9, 1)];
        let blocks = [
            block(0x0a0d_0d0a, &section, &[]),
            block(1, &interface, &[9, 0, 0, 0, 0, 0, 0, 0]),
            block(0x7777, &[1, 2], &[]),
            block(6, &[0, 0, 123, 15, 15], &padded),
            block(3, &[15], &padded),
        ];
        blocks.concat()
    }

    fn times(bytes: &[u8]) -> Result<Vec<u128>, CaptureError> {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(bytes).unwrap();
        let mut reader = Reader::open(file.path())?;
        let mut times = Vec::new();
        while let Some(record) = reader.next_record()? {
            assert_eq!(record.frame, FRAME);
            times.push(record.time.as_nanos());
        }
        Ok(times)
    }

    #[test]
    fn reads_each_format_in_each_byte_order() {
        for order in [u32::to_le_bytes as Order, u32::to_be_bytes] {
            let coarse = pcap(order, MAGIC_MICROSECONDS, 1, 15);
            assert_eq!(times(&coarse).unwrap(), [7_000_123_000]);
            let fine = pcap(order, MAGIC_NANOSECONDS, 1, 15);
            assert_eq!(times(&fine).unwrap(), [7_000_000_123]);
            assert_eq!(times(&pcapng(order, 1)).unwrap(), [123, 123]);
        }
    }

    #[test]
    fn says_what_is_wrong_with_a_file() {
        let pcap = |link, len| pcap(u32::to_le_bytes, MAGIC_MICROSECONDS, link, len);
        let whole = pcapng(u32::to_le_bytes, 1);
        for (bytes, want) in [
            (&[][..], "the file is empty"),
            (b"hello", "neither a pcap nor a pcapng file"),
            (&pcap(1, 15)[..10], "the file is cut short"),
            (&pcap(1, 15)[..50], "frame 1: the file is cut short"),
            (&pcap(1, 99), "frame 1: only 15 of its 99 bytes"),
            (&pcap(113, 15), "LINUX_SLL (113), not Ethernet"),
            (&pcapng(u32::to_be_bytes, 101), "RAW (101), not Ethernet"),
            (&whole[..whole.len() - 1], "frame 2: the file is cut short"),
        ] {
            let error = times(bytes).unwrap_err().to_string();
            assert!(error.contains(want), "{error}");
        }
    }
}
