//! Frames and patterns of frames, written in hexadecimal.

use std::fmt::Write;

use crate::Refusal;
use crate::device::refuse;

const ROW_BYTES: usize = 16;

/// What an `expect` line asks for.
pub(super) struct Expectation {
    /// Each a lower-case hexadecimal digit, or `*`.
    digits: Vec<u8>,
    /// Whether the frame must end where the digits do.
    is_whole: bool,
}

fn digits(text: &str, wildcards: bool) -> Result<Vec<u8>, Refusal> {
    let digits = text
        .chars()
        .filter(|c| !c.is_whitespace())
        .map(|c| match c {
            _ if c.is_ascii_hexdigit() || (wildcards && c == '*') => {
                Ok(c.to_ascii_lowercase() as u8)
            }
            _ => refuse!(
                InvalidArgument,
                "`{}` is not a hexadecimal digit",
                c.escape_debug()
            ),
        });
    digits.collect()
}

fn hex(frame: &[u8]) -> Vec<u8> {
    let nibbles = frame.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    nibbles
        .map(|nibble| b"0123456789abcdef"[usize::from(nibble)])
        .collect()
}

pub(super) fn parse(text: &str) -> Result<Vec<u8>, Refusal> {
    let digits = digits(text, false)?;
    let (pairs, []) = digits.as_chunks() else {
        refuse!(InvalidArgument, "the frame has an odd number of digits");
    };
    let nibble = |digit: u8| char::from(digit).to_digit(16).unwrap_or(0) as u8;
    Ok(pairs
        .iter()
        .map(|&[high, low]| nibble(high) << 4 | nibble(low))
        .collect())
}

/// The `row`th row of `digits`, in bytes.
fn row(digits: &[u8], row: usize) -> String {
    let digits = digits.chunks(2 * ROW_BYTES).nth(row).unwrap_or_default();
    let bytes: Vec<_> = digits.chunks(2).map(String::from_utf8_lossy).collect();
    bytes.join(" ")
}

/// A frame in numbered rows.
pub(super) fn show(frame: &[u8]) -> String {
    let digits = hex(frame);
    let rows = (0..frame.len().div_ceil(ROW_BYTES))
        .map(|at| format!("{:4}  {}", at * ROW_BYTES, row(&digits, at)));
    rows.collect::<Vec<_>>().join("\n")
}

impl Expectation {
    pub(super) fn parse(text: &str) -> Result<Self, Refusal> {
        let whole = text.strip_suffix('$');
        Ok(Self {
            digits: digits(whole.unwrap_or(text), true)?,
            is_whole: whole.is_some(),
        })
    }

    /// A `^` for each digit that differs, is missing or is one too many, and otherwise a space.
    fn marks(&self, actual: &[u8]) -> Vec<u8> {
        let length = self
            .digits
            .len()
            .max(if self.is_whole { actual.len() } else { 0 });
        let marks = (0..length).map(|at| match (self.digits.get(at), actual.get(at)) {
            (Some(wanted), Some(found)) if wanted == found || *wanted == b'*' => b' ',
            _ => b'^',
        });
        marks.collect()
    }

    pub(super) fn matches(&self, frame: &[u8]) -> bool {
        !self.marks(&hex(frame)).contains(&b'^')
    }

    /// The rows in which `frame` differs, each under what was expected.
    pub(super) fn contrast(&self, frame: &[u8]) -> String {
        let (actual, wanted, mut text) = (hex(frame), self.digits.len().div_ceil(2), String::new());
        if frame.len() < wanted || (self.is_whole && frame.len() > wanted) {
            let bound = if self.is_whole { "" } else { "at least " };
            let _ = writeln!(text, "it has {} bytes, not {bound}{wanted}", frame.len());
        }
        let marks = self.marks(&actual);
        for (at, _) in marks
            .chunks(2 * ROW_BYTES)
            .enumerate()
            .filter(|(_, row)| row.contains(&b'^'))
        {
            let _ = writeln!(
                text,
                "byte {:<5} expected  {}",
                at * ROW_BYTES,
                row(&self.digits, at)
            );
            let _ = writeln!(text, "{:10} got       {}", "", row(&actual, at));
            let _ = writeln!(text, "{:20} {}", "", row(&marks, at).trim_end());
        }
        text
    }
}
