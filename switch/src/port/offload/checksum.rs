//! The Internet checksum (RFC 1071).

/// The one's-complement sum of `bytes` as big-endian words.
pub(super) fn sum(bytes: &[u8]) -> u16 {
    // The sum commutes with swapping bytes, so it is taken over native words, in a loop that the
    // compiler vectorises, and swapped once.
    let (words, rest) = bytes.as_chunks::<8>();
    let mut last = [0; 8];
    last[..rest.len()].copy_from_slice(rest);
    let halves = |word: &[u8; 8]| {
        let word = u64::from_ne_bytes(*word);
        (word & 0xffff_ffff) + (word >> 32)
    };
    let total = words.iter().map(halves).sum::<u64>() + halves(&last);
    u16::from_be(fold(total))
}

/// The one's-complement sum of a few words.
pub(super) fn add<const N: usize>(words: [u16; N]) -> u16 {
    fold(words.into_iter().map(u64::from).sum())
}

fn fold(mut total: u64) -> u16 {
    while total > 0xffff {
        total = (total & 0xffff) + (total >> 16);
    }
    total as u16
}

/// UDP keeps a checksum of zero to mean "none".
pub(super) fn nonzero(checksum: u16) -> u16 {
    if checksum == 0 { 0xffff } else { checksum }
}
