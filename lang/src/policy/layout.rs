//! Splits a policy into logical lines and bounds their nesting, so that the grammar sees one
//! statement at a time and knows nothing of indentation or comments.

use crate::{Diagnostic, Diagnostics, FileId, Span};

/// The deepest nesting of brackets, of blocks, and of operators in one expression.
pub(super) const MAX_NESTING: usize = 48;

/// A statement's text, in which comments and line continuations have become spaces.
pub(super) struct Line {
    pub(super) indent: usize,
    /// Where `text` starts in the file. Offsets within it are unchanged.
    pub(super) offset: usize,
    pub(super) text: String,
}

struct Scanner<'a> {
    text: &'a str,
    file: FileId,
    at: usize,
    diagnostics: &'a mut Diagnostics,
}

/// The logical lines of `text`, without those that are empty or badly bracketed.
pub(super) fn lines(text: &str, file: FileId, diagnostics: &mut Diagnostics) -> Vec<Line> {
    let mut scanner = Scanner {
        text,
        file,
        at: 0,
        diagnostics,
    };
    let mut lines = Vec::new();
    while scanner.at < text.len() {
        lines.extend(scanner.line());
    }
    lines
}

impl Scanner<'_> {
    fn rest(&self) -> &str {
        &self.text[self.at..]
    }

    fn rest_of_line(&self) -> &str {
        self.rest().split('\n').next().unwrap_or_default()
    }

    /// Whether only blanks follow the next character on its line.
    fn continues(&self) -> bool {
        let after = self.rest()[1..].trim_start_matches([' ', '\t']);
        after.is_empty() || after.starts_with('\n')
    }

    fn indentation(&mut self) -> usize {
        let mut indent = 0;
        loop {
            match self.rest().bytes().next() {
                Some(b' ') => indent += 1,
                Some(b'\t') => indent += 8 - indent % 8,
                _ => return indent,
            }
            self.at += 1;
        }
    }

    fn line(&mut self) -> Option<Line> {
        let (indent, offset) = (self.indentation(), self.at);
        let mut text = String::new();
        let mut open = Vec::new();
        let mut fault = None;
        while let Some(next) = self.rest().chars().next() {
            let mut length = next.len_utf8();
            let mut is_blank = false;
            match next {
                '\n' if open.is_empty() => {
                    self.at += 1;
                    break;
                }
                _ if ["#", "//", "\\\\"]
                    .iter()
                    .any(|c| self.rest().starts_with(c)) =>
                {
                    (length, is_blank) = (self.rest_of_line().len(), true);
                }
                '\\' if self.continues() => {
                    length = (self.rest_of_line().len() + 1).min(self.rest().len());
                    is_blank = true;
                }
                '"' | '\'' => match self.rest()[1..].find([next, '\n']) {
                    Some(end) if self.rest()[1 + end..].starts_with(next) => length = end + 2,
                    _ => _ = fault.get_or_insert((self.at, "this quote is never closed")),
                },
                '(' | '[' | '{' => {
                    open.push(self.at);
                    if open.len() > MAX_NESTING {
                        fault.get_or_insert((self.at, "brackets are nested too deeply"));
                    }
                }
                ')' | ']' | '}' if open.pop().is_none() => {
                    fault.get_or_insert((self.at, "this bracket closes nothing"));
                }
                _ => is_blank = next.is_whitespace(),
            }
            if is_blank {
                text.extend(std::iter::repeat_n(' ', length));
            } else {
                text.push_str(&self.rest()[..length]);
            }
            self.at += length;
        }
        let unclosed = open.pop().map(|at| (at, "this bracket is never closed"));
        if let Some((at, cause)) = fault.or(unclosed) {
            let span = Span::new(self.file, at, at + 1);
            self.diagnostics.push(Diagnostic::error(span, cause));
            return None;
        }
        text.truncate(text.trim_end().len());
        (!text.is_empty()).then_some(Line {
            indent,
            offset,
            text,
        })
    }
}
