//! Errors and warnings about source text, and how they are shown.

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use rustc_hash::FxHashSet;

use crate::source::{Sources, Span};

/// Past this many of one severity, more would only bury the first.
const MAX_REPORTED: usize = 100;

/// Whether a [`Diagnostic`] stops compilation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// The input is refused.
    Error,
    /// The input is accepted, but probably not what its author meant.
    Warning,
}

/// One thing to tell the author about one place.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Error or warning.
    pub severity: Severity,
    /// The cause, as a sentence without a capital or a full stop.
    pub message: String,
    /// Where the caret points.
    pub span: Span,
    /// Other places that bear on it, each with a label.
    pub related: Vec<(Span, String)>,
    /// What to do about it.
    pub help: Option<String>,
}

impl Diagnostic {
    /// An error at `span`.
    pub fn error(span: Span, message: impl Into<String>) -> Self {
        Self {
            severity: Severity::Error,
            message: message.into(),
            span,
            related: Vec::new(),
            help: None,
        }
    }

    /// A warning at `span`.
    pub fn warning(span: Span, message: impl Into<String>) -> Self {
        Self {
            severity: Severity::Warning,
            ..Self::error(span, message)
        }
    }

    /// Points at a second place.
    pub fn with_related(mut self, span: Span, label: impl Into<String>) -> Self {
        self.related.push((span, label.into()));
        self
    }

    /// Says what to do.
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Offers the one of `known` that `name` may be a misspelling of.
    pub fn suggesting<'a>(self, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        match suggest(name, known) {
            Some(meant) => self.with_help(format!("did you mean `{meant}`?")),
            None => self,
        }
    }

    /// The message with `file:line:column`, the source line and a caret.
    pub fn render(&self, sources: &Sources) -> String {
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let snippet = |span: Span, kind: AnnotationKind, label| {
            let text = sources.text(span.file);
            let start = text.floor_char_boundary(span.start as usize);
            // A caret under the first line says as much as a frame around a whole declaration.
            let line_end = text[start..].find('\n').map_or(text.len(), |n| start + n);
            let end = text.floor_char_boundary((span.end as usize).clamp(start, line_end));
            Snippet::source(text)
                .path(sources.name(span.file))
                .annotation(kind.span(start..end).label(label))
        };
        let related = self.related.iter();
        let group = level
            .primary_title(&self.message)
            .element(snippet(self.span, AnnotationKind::Primary, None))
            .elements(
                related
                    .map(|(at, label)| snippet(*at, AnnotationKind::Context, Some(label.as_str()))),
            )
            .elements(self.help.iter().map(|help| Level::HELP.message(help)));
        Renderer::plain().render(&[group])
    }
}

/// The one of `known` that is closest to `name`, if any is close enough to be what was meant.
pub fn suggest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    let tolerance = (name.len() / 3).clamp(1, 8);
    known
        .into_iter()
        .filter(|other| other.len().abs_diff(name.len()) <= tolerance && other.len() <= 256)
        .map(|other| (strsim::osa_distance(&name, &other.to_lowercase()), other))
        .filter(|&(distance, _)| distance <= tolerance && distance < name.len())
        .min()
        .map(|(_, other)| other)
}

/// The diagnostics of one compilation, without repeats, in the order in which they were found.
#[derive(Clone, Debug, Default)]
pub struct Diagnostics {
    list: Vec<Diagnostic>,
    seen: FxHashSet<(Span, String)>,
    errors: usize,
}

impl Diagnostics {
    /// Adds a diagnostic.
    pub fn push(&mut self, diagnostic: Diagnostic) {
        let is_error = diagnostic.severity == Severity::Error;
        let alike = if is_error {
            self.errors
        } else {
            self.list.len() - self.errors
        };
        if alike < MAX_REPORTED
            && self
                .seen
                .insert((diagnostic.span, diagnostic.message.clone()))
        {
            self.errors += usize::from(is_error);
            self.list.push(diagnostic);
        }
    }

    /// Whether there are so many errors that a further one would be left out.
    #[doc(hidden)]
    pub fn is_full(&self) -> bool {
        self.errors >= MAX_REPORTED
    }

    /// Whether any of them is an error.
    pub fn has_errors(&self) -> bool {
        self.errors > 0
    }

    /// Whether there is neither an error nor a warning.
    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    /// Each diagnostic.
    pub fn iter(&self) -> impl Iterator<Item = &Diagnostic> {
        self.list.iter()
    }

    /// All of them as text, with a blank line between two.
    pub fn render(&self, sources: &Sources) -> String {
        let rendered: Vec<String> = self.iter().map(|d| d.render(sources)).collect();
        rendered.join("\n\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_shows_its_place_and_a_suggestion() {
        let mut sources = Sources::default();
        let file = sources.add("a.p4", "x;\n  etherent;\n");
        let error = Diagnostic::error(Span::new(file, 5, 13), "no header `etherent`")
            .suggesting("etherent", ["vlan", "ethernet"]);
        let text = error.render(&sources);
        assert!(text.starts_with("error: no header `etherent`"), "{text}");
        for part in ["a.p4:2:3", "^^^^^^^^", "did you mean `ethernet`?"] {
            assert!(text.contains(part), "{text}");
        }
    }

    #[test]
    fn a_distant_name_is_not_suggested() {
        assert_eq!(suggest("mpls", ["ethernet", "vlan"]), None);
    }
}
