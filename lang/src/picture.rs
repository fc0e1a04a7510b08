//! Directed graphs as pictures: SVG that needs no other program, or Graphviz's dot.

#![doc(hidden)]

use std::fmt::Write;

use layout::core::base::Orientation;
use layout::core::color::Color;
use layout::core::format::{ClipHandle, RenderBackend};
use layout::core::geometry::Point;
use layout::core::style::{LineStyleKind, StyleAttr};
use layout::std_shapes::shapes::{Arrow, Element, ShapeKind};
use layout::topo::layout::VisualGraph;

/// The size of a character of 12-pixel monospaced text.
const CHARACTER: (f64, f64) = (7.3, 16.0);
const MARGIN: f64 = 16.0;
/// A label's lines are wrapped at this many characters, and cut after six times as many.
const MAX_LINE: usize = 44;
/// Above this many edges, untangling them would take longer than anyone waits.
const MAX_TIDIED_EDGES: usize = 600;

/// The colour of a node or an edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Tone {
    Grey,
    Blue,
    Green,
    Amber,
    Red,
}

impl Tone {
    /// The colours of its lines and of its areas.
    fn colours(self) -> (u32, u32) {
        match self {
            Self::Grey => (0x5b6470, 0xf1f3f5),
            Self::Blue => (0x1f5fbf, 0xe3edfb),
            Self::Green => (0x237a45, 0xe2f4e8),
            Self::Amber => (0xa86400, 0xfdf1d8),
            Self::Red => (0xc22f2f, 0xfbe4e4),
        }
    }
}

#[derive(Clone, Debug)]
struct Edge {
    ends: (usize, usize),
    label: String,
    tone: Tone,
}

/// A graph to be drawn from top to bottom. Grey edges are dashed, so that they stay in the
/// background.
#[derive(Clone, Debug, Default)]
pub struct Picture {
    nodes: Vec<(String, Tone)>,
    edges: Vec<Edge>,
    legend: Vec<(String, Tone)>,
}

impl Picture {
    /// Adds a box and gives its number. The first line of its label is its title.
    pub fn node(&mut self, label: &str, tone: Tone) -> usize {
        self.nodes.push((tidy(label), tone));
        self.nodes.len() - 1
    }

    /// Adds an arrow between two numbers that [`Picture::node`] gave. The label may be empty.
    pub fn edge(&mut self, from: usize, to: usize, label: &str, tone: Tone) {
        let (ends, label) = ((from, to), tidy(label));
        self.edges.push(Edge { ends, label, tone });
    }

    /// Says, below the graph, what a tone means.
    pub fn explain(&mut self, tone: Tone, meaning: &str) {
        self.legend.push((tidy(meaning), tone));
    }

    /// The graph in Graphviz's language.
    pub fn to_dot(&self) -> String {
        let quote = |text: &str| {
            let text = text.replace('\\', "\\\\").replace('"', "\\\"");
            format!("\"{}\"", text.replace('&', "&amp;").replace('\n', "\\n"))
        };
        let mut dot = String::from(
            "digraph {\n    node [shape=box, style=\"rounded,filled\", fontname=monospace];\n    \
             edge [fontname=monospace];\n",
        );
        for (id, (label, tone)) in self.nodes.iter().enumerate() {
            let (label, (line, area)) = (quote(label), tone.colours());
            let style = format!("color=\"#{line:06x}\", fillcolor=\"#{area:06x}\"");
            let _ = writeln!(dot, "    n{id} [label={label}, {style}];");
        }
        for edge in &self.edges {
            let ((from, to), label, line) = (edge.ends, quote(&edge.label), edge.tone.colours().0);
            let dash = if edge.tone == Tone::Grey {
                ", style=dashed"
            } else {
                ""
            };
            let _ = writeln!(
                dot,
                "    n{from} -> n{to} [label={label}, color=\"#{line:06x}\"{dash}];"
            );
        }
        dot + "}\n"
    }

    /// The graph as an SVG document.
    pub fn to_svg(&self) -> String {
        let mut canvas = Canvas::default();
        let mut graph = VisualGraph::new(Orientation::TopToBottom);
        graph.dag.set_validate(false);
        let mut handles = Vec::new();
        for (label, _) in &self.nodes {
            let (shape, size) = (
                ShapeKind::new_box(""),
                extent(label).add(Point::new(20.0, 14.0)),
            );
            let element =
                Element::create(shape, StyleAttr::simple(), Orientation::LeftToRight, size);
            handles.push(graph.add_node(element));
        }
        for edge in &self.edges {
            let mut arrow = Arrow::simple(&edge.label);
            arrow.look.line_color = Color::new(edge.tone.colours().0 << 8 | 0xff);
            // The layout takes characters to be square.
            arrow.look.font_size = 8;
            if edge.tone == Tone::Grey {
                arrow.line_style = LineStyleKind::Dashed;
            }
            graph.add_edge(arrow, handles[edge.ends.0], handles[edge.ends.1]);
        }
        if !handles.is_empty() {
            graph.do_it(
                false,
                self.edges.len() > MAX_TIDIED_EDGES,
                false,
                &mut canvas,
            );
        }
        for (handle, (label, tone)) in handles.into_iter().zip(&self.nodes) {
            let position = graph.pos(handle);
            canvas.node(position.center(), position.size(false), label, *tone);
        }
        canvas.legend(&self.legend);
        canvas.finish()
    }
}

/// `label` with its lines wrapped, and without the control characters that XML forbids.
fn tidy(label: &str) -> String {
    let is_gap = |c: char| c == ' ' || c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    let mut rows: Vec<String> = Vec::new();
    for line in label.lines() {
        let shown = &line[..line.floor_char_boundary(6 * MAX_LINE)];
        let ellipsis = (shown.len() < line.len()).then_some("…");
        let first = rows.len();
        for word in shown.split(is_gap).chain(ellipsis) {
            match rows[first..].last_mut() {
                Some(row) if row.len() + word.len() < MAX_LINE => row.extend([" ", word]),
                _ => rows.push(word.to_owned()),
            }
        }
    }
    rows.join("\n")
}

fn extent(text: &str) -> Point {
    let columns = text.lines().map(|line| line.chars().count()).max();
    let (columns, rows) = (columns.unwrap_or(0), text.lines().count().max(1));
    Point::new(columns as f64 * CHARACTER.0, rows as f64 * CHARACTER.1)
}

/// An SVG document in the making. Text is kept apart so that it ends up on top.
#[derive(Default)]
struct Canvas {
    shapes: String,
    texts: String,
    /// The corners of all that has been drawn.
    bounds: Option<(Point, Point)>,
}

impl Canvas {
    fn cover(&mut self, centre: Point, size: Point) {
        let (from, to) = (centre.sub(size.scale(0.5)), centre.add(size.scale(0.5)));
        let (low, high) = self.bounds.get_or_insert((from, to));
        *low = Point::new(low.x.min(from.x), low.y.min(from.y));
        *high = Point::new(high.x.max(to.x), high.y.max(to.y));
    }

    fn rectangle(&mut self, centre: Point, size: Point, style: &str) -> String {
        self.cover(centre, size);
        let Point { x, y } = centre.sub(size.scale(0.5));
        let (width, height) = (size.x, size.y);
        format!(
            "<rect x=\"{x:.0}\" y=\"{y:.0}\" width=\"{width:.0}\" height=\"{height:.0}\" rx=\"6\" {style}/>\n"
        )
    }

    fn text(&mut self, centre: Point, text: &str, has_title: bool) {
        let top = centre.y - extent(text).y / 2.0 + 12.0;
        for (row, line) in text.lines().enumerate() {
            let (x, y) = (centre.x, top + row as f64 * CHARACTER.1);
            let weight = if has_title && row == 0 {
                " font-weight=\"bold\""
            } else {
                ""
            };
            let line = line
                .replace('&', "&amp;")
                .replace('<', "&lt;")
                .replace('>', "&gt;");
            let _ = writeln!(
                self.texts,
                "<text x=\"{x:.0}\" y=\"{y:.0}\"{weight}>{line}</text>"
            );
        }
    }

    fn node(&mut self, centre: Point, size: Point, label: &str, tone: Tone) {
        let (line, area) = tone.colours();
        let style = format!("stroke=\"#{line:06x}\" fill=\"#{area:06x}\"");
        let rectangle = self.rectangle(centre, size, &style);
        self.shapes += &rectangle;
        self.text(centre, label, true);
    }

    fn legend(&mut self, legend: &[(String, Tone)]) {
        let Some((low, high)) = self.bounds else {
            return;
        };
        let (mut x, y) = (low.x, high.y + 32.0);
        for (meaning, tone) in legend {
            let size = extent(meaning);
            let style = format!("fill=\"#{:06x}\"", tone.colours().0);
            let swatch = self.rectangle(Point::new(x + 10.0, y), Point::new(20.0, 4.0), &style);
            self.shapes += &swatch;
            let centre = Point::new(x + 26.0 + size.x / 2.0, y);
            self.cover(centre, size);
            self.text(centre, meaning, false);
            x += size.x + 46.0;
        }
    }

    fn arrowhead(&mut self, (tip, behind): (Point, Point), colour: &str) {
        let along = behind
            .sub(tip)
            .scale(1.0 / behind.distance_to(tip).max(1.0));
        let (base, across) = (
            tip.add(along.scale(10.0)),
            Point::new(-along.y, along.x).scale(4.0),
        );
        let corners = [tip, base.add(across), base.sub(across)]
            .map(coordinates)
            .join(" ");
        let _ = writeln!(
            self.shapes,
            "<polygon points=\"{corners}\" fill=\"{colour}\"/>"
        );
    }

    fn finish(self) -> String {
        let (low, high) = self.bounds.unwrap_or((Point::zero(), Point::zero()));
        let (x, y) = (low.x - MARGIN, low.y - MARGIN);
        let size = format!(
            "width=\"{:.0}\" height=\"{:.0}\"",
            high.x + MARGIN - x,
            high.y + MARGIN - y
        );
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" {size} viewBox=\"{x:.0} {y:.0} {:.0} {:.0}\">\n\
             <rect x=\"{x:.0}\" y=\"{y:.0}\" {size} fill=\"white\"/>\n{}\
             <g font-family=\"monospace\" font-size=\"12\" text-anchor=\"middle\" fill=\"#1b1f24\">\n\
             {}</g>\n</svg>\n",
            high.x + MARGIN - x,
            high.y + MARGIN - y,
            self.shapes,
            self.texts,
        )
    }
}

fn coordinates(point: Point) -> String {
    format!("{:.1},{:.1}", point.x, point.y)
}

/// The layout draws the edges and their labels. The boxes are drawn afterwards, with their tones.
impl RenderBackend for Canvas {
    fn draw_text(&mut self, centre: Point, text: &str, _: &StyleAttr) {
        if !text.is_empty() {
            let backing = self.rectangle(centre, extent(text), "fill=\"white\" opacity=\"0.85\"");
            self.texts += &backing;
            self.text(centre, text, false);
        }
    }

    fn draw_arrow(
        &mut self,
        path: &[(Point, Point)],
        dashed: bool,
        heads: (bool, bool),
        look: &StyleAttr,
        _: Option<String>,
        _: &str,
    ) {
        // The start and its control point, then a control point and an end for each curve.
        let [start, rest @ ..] = path else { return };
        let mut curve = format!("M {} C {}", coordinates(start.0), coordinates(start.1));
        for (index, &(control, end)) in rest.iter().enumerate() {
            let command = if index == 0 { "" } else { " S" };
            let _ = write!(
                curve,
                "{command} {} {}",
                coordinates(control),
                coordinates(end)
            );
            self.cover(end, Point::splat(MARGIN));
        }
        let colour = &look.line_color.to_web_color()[..7];
        let dash = if dashed {
            " stroke-dasharray=\"5 4\""
        } else {
            ""
        };
        let style = format!("fill=\"none\" stroke=\"{colour}\" stroke-width=\"1.5\"{dash}");
        let _ = writeln!(self.shapes, "<path d=\"{curve}\" {style}/>");
        if heads.0 {
            self.arrowhead(*start, colour);
        }
        if let (true, Some(&(control, end))) = (heads.1, rest.last()) {
            self.arrowhead((end, control), colour);
        }
    }

    fn draw_rect(
        &mut self,
        _: Point,
        _: Point,
        _: &StyleAttr,
        _: Option<String>,
        _: Option<ClipHandle>,
    ) {
    }

    fn draw_line(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>) {}

    fn draw_circle(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>) {}

    fn create_clip(&mut self, _: Point, _: Point, _: usize) -> ClipHandle {
        0
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn a_label_stays_text() {
        let mut picture = Picture::default();
        let node = picture.node("</text><script>\0 & \"q\" \\", Tone::Blue);
        picture.edge(node, node, "a < b", Tone::Grey);
        let svg = picture.to_svg();
        assert!(
            svg.contains(">&lt;/text&gt;&lt;script&gt;  &amp; \"q\" \\</text>"),
            "{svg}"
        );
        assert!(svg.contains(">a &lt; b</text>"), "{svg}");
        assert!(
            picture
                .to_dot()
                .contains(r#"label="</text><script>  &amp; \"q\" \\""#)
        );
    }

    #[test]
    fn any_graph_can_be_drawn() {
        let mut rng = StdRng::seed_from_u64(1);
        for nodes in (0..10).cycle().take(40) {
            let mut picture = Picture::default();
            for _ in 0..nodes {
                picture.node("node", Tone::Blue);
            }
            for _ in 0..2 * nodes {
                let label = if rng.random() { "edge" } else { "" };
                let [from, to] = [(); 2].map(|()| rng.random_range(0..nodes));
                picture.edge(from, to, label, Tone::Red);
            }
            let svg = picture.to_svg();
            assert_eq!(svg.matches(">node<").count(), nodes);
            assert_eq!(svg.matches("<polygon").count(), 2 * nodes);
            assert!(!svg.contains("NaN"), "{svg}");
        }
    }
}
