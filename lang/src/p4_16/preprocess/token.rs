//! Splits text into tokens. It refuses only an endless comment: what else is wrong may lie in a
//! branch that the preprocessor skips, or in an annotation, which can hold anything.

use std::rc::Rc;

use crate::{Diagnostic, FileId, Span};

/// Longest first. `>>` is two tokens, since it may close two lists of types.
const OPERATORS: &[&str] = &[
    "|+|=", "|-|=", "{#}", "|+|", "|-|", "&&&", "...", "<<=", "&&", "||", "==", "!=", "<=", ">=",
    "<<", "++", "..", "+=", "-=", "*=", "/=", "%=", "&=", "|=", "^=", "##",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Word,
    Number,
    Text,
    Symbol,
}

#[derive(Clone, Debug)]
pub(crate) struct Token {
    pub kind: Kind,
    pub text: Rc<str>,
    /// Where the user wrote it, or the macro call that produced it.
    pub span: Span,
    /// Whether white space or a comment comes before it.
    pub spaced: bool,
    pub starts_line: bool,
    /// It named a macro within that macro's own expansion, and is never expanded.
    pub inert: bool,
}

impl Token {
    pub(crate) fn is(&self, text: &str) -> bool {
        &*self.text == text
    }

    /// Another token in the same place.
    pub(crate) fn replaced(&self, kind: Kind, text: &str) -> Token {
        Token {
            kind,
            text: text.into(),
            ..self.clone()
        }
    }
}

/// The tokens as one line of text.
pub(crate) fn spell(tokens: &[Token]) -> String {
    let mut text = String::new();
    for token in tokens {
        if token.spaced && !text.is_empty() {
            text.push(' ');
        }
        text.push_str(&token.text);
    }
    text
}

pub(super) fn split(text: &str, file: FileId) -> Result<Vec<Token>, Diagnostic> {
    let mut tokens = Vec::new();
    let (mut at, mut spaced, mut starts_line) = (0, true, true);
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let blank = if first.is_whitespace() {
            starts_line |= first == '\n';
            first.len_utf8()
        } else if rest.starts_with("//") {
            line_length(rest)
        } else if let Some(comment) = rest.strip_prefix("/*") {
            let endless =
                || Diagnostic::error(Span::new(file, at, at + 2), "this comment has no end");
            comment.find("*/").ok_or_else(endless)? + 4
        } else {
            continuation_length(rest)
        };
        if blank > 0 {
            (at, spaced) = (at + blank, true);
            continue;
        }
        let (kind, length) = classify(rest, first);
        tokens.push(Token {
            kind,
            text: match &rest[..length] {
                text if text.contains('\\') => text.replace("\\\n", "").into(),
                text => text.into(),
            },
            span: Span::new(file, at, at + length),
            spaced,
            starts_line,
            inert: false,
        });
        (at, spaced, starts_line) = (at + length, false, false);
    }
    Ok(tokens)
}

/// The length of a backslash that ends its line, with that line's end; otherwise 0.
fn continuation_length(text: &str) -> usize {
    let after = text.strip_prefix('\\');
    let after = after.and_then(|rest| rest.trim_start_matches([' ', '\t']).strip_prefix('\n'));
    after.map_or(0, |after| text.len() - after.len())
}

/// The length of the first line and its continuations.
fn line_length(text: &str) -> usize {
    let mut ends = memchr::memchr_iter(b'\n', text.as_bytes());
    ends.find(|&end| !text[..end].ends_with('\\'))
        .unwrap_or(text.len())
}

fn classify(text: &str, first: char) -> (Kind, usize) {
    let in_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    if in_word(first) {
        let mut length = 0;
        loop {
            length += text[length..]
                .find(|c| !in_word(c))
                .unwrap_or(text.len() - length);
            match text[length..].strip_prefix("\\\n") {
                Some(next) if next.starts_with(in_word) => length += 2,
                _ if first.is_ascii_digit() => return (Kind::Number, length),
                _ => return (Kind::Word, length),
            }
        }
    }
    if first == '"' {
        let mut bytes = text.bytes().enumerate().skip(1);
        while let Some((at, byte)) = bytes.next() {
            match byte {
                b'"' => return (Kind::Text, at + 1),
                b'\\' => drop(bytes.next()),
                _ => {}
            }
        }
        // Taking the whole line keeps a file full of stray quotes from being searched for each.
        return (Kind::Symbol, line_length(text));
    }
    let operator = OPERATORS
        .iter()
        .find(|operator| text.starts_with(**operator));
    (
        Kind::Symbol,
        operator.map_or(first.len_utf8(), |operator| operator.len()),
    )
}
