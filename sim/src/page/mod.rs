//! A run as one web page, which needs no other file. All that comes from the run is JSON data, which the
//! page's script puts into text nodes.

use std::collections::HashMap;
use std::io::{self, Write};

use bisim_ir::Value;
use bisim_logic::monitor::{Change, Historian, Part};
use bisim_trace::{Line, Schema};
use serde_json::json;

use crate::monitored;

/// A page shows at most this many steps, from the first.
pub const MOST_STEPS: u64 = 250_000;

/// And this many bytes of one body.
const WIDEST: usize = 2_000;

/// The data is JSON Lines: the steps, and then the parts of the states, which are parsed only when shown.
const PARTS_IN_A_LINE: usize = 128;

const TEMPLATE: &str = include_str!("page.html");

/// One column of the diagram.
#[derive(Clone, Debug)]
pub struct Lane {
    /// The location.
    pub name: String,
    /// What runs there, unless it is external.
    pub runs: Option<String>,
}

/// What a [`Mark`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trouble {
    /// Variants disagreed.
    Divergence,
    /// A replica fell silent.
    Crash,
    /// A property is false.
    Violation,
    /// A step faulted.
    Fault,
    /// The network lost or repeated a message.
    Network,
}

/// Something to point out at a step.
#[derive(Clone, Debug)]
pub struct Mark {
    /// What kind of thing.
    pub trouble: Trouble,
    /// The step, from 1.
    pub step: u64,
    /// The location, if it is not that of the step.
    pub at: Option<String>,
    /// What happened.
    pub text: String,
}

impl Mark {
    /// Points out that `step` faulted.
    pub fn fault(step: u64, reason: &str) -> Self {
        Self {
            trouble: Trouble::Fault,
            step,
            at: None,
            text: format!("faulted: {reason}"),
        }
    }
}

/// What a page says besides its steps.
#[derive(Clone, Debug, Default)]
pub struct Caption {
    /// The heading.
    pub title: String,
    /// The command's conclusions.
    pub lines: Vec<String>,
    /// From left to right. Any other location that takes a step gets one too.
    pub lanes: Vec<Lane>,
    /// In any order.
    pub marks: Vec<Mark>,
}

/// A page to which steps are being added.
pub struct Page<'a> {
    schema: &'a Schema,
    historian: Option<Historian<'a>>,
    /// Each text with its position in the page's table.
    texts: HashMap<String, usize>,
    /// The elements of a JSON array.
    steps: String,
    count: u64,
    /// For how many steps the states are known.
    followed: u64,
}

impl<'a> Page<'a> {
    /// Without a historian, the page shows no states.
    pub fn new(schema: &'a Schema, historian: Option<Historian<'a>>) -> Self {
        Self {
            schema,
            historian,
            texts: HashMap::new(),
            steps: String::new(),
            count: 0,
            followed: 0,
        }
    }

    fn text(&mut self, text: &str) -> usize {
        let next = self.texts.len();
        (self.texts.get(text).copied()).unwrap_or_else(|| {
            self.texts.insert(text.to_owned(), next);
            next
        })
    }

    fn body(&mut self, header: &str, body: &Value) -> usize {
        let mut text = self.schema.body_json(header, body.as_ref());
        if text.len() > WIDEST {
            text.truncate(text.floor_char_boundary(WIDEST));
            text.push('…');
        }
        self.text(&text)
    }

    /// Adds the next step. `page.js` describes the data.
    pub fn step(&mut self, line: &Line) {
        self.count += 1;
        if self.count > MOST_STEPS {
            return;
        }
        let mut outputs = Vec::new();
        for output in line.out.iter().flatten() {
            let [to, header] = [&output.to, &output.header].map(|name| self.text(name));
            let body = self.body(&output.header, &output.body);
            outputs.push([to, header, body, self.text(&output.delay.to_string())]);
        }
        let message = &line.message;
        let [at, from, header] =
            [&message.at, &message.from, &message.header].map(|name| self.text(name));
        let body = self.body(&message.header, &message.body);
        let (cause, faulted) = (line.cause.unwrap_or(0), u8::from(line.fault == Some(true)));
        let changes = self.changes(line);
        let step = json!([
            at, from, header, body, cause, line.time, faulted, outputs, changes
        ]);
        self.steps += if self.count == 1 { "" } else { "," };
        self.steps += &step.to_string();
    }

    fn changes(&mut self, line: &Line) -> Vec<serde_json::Value> {
        let Some(historian) = (self.historian.as_mut()).filter(|_| self.followed + 1 == self.count)
        else {
            return Vec::new();
        };
        let changes = match monitored(self.count, line) {
            Some(step) => historian.step(&step),
            None => Some(Vec::new()),
        };
        self.followed += u64::from(changes.is_some());
        let each = changes.into_iter().flatten().map(|change| match change {
            Change::Started(machine, name) => json!([0, machine, self.text(&name)]),
            Change::Became(machine, part) => json!([1, machine, part]),
            Change::Halted(machine) => json!([2, machine]),
        });
        each.collect()
    }

    /// Writes the page out.
    pub fn write(self, caption: &Caption, file: &mut impl Write) -> io::Result<()> {
        let mut texts: Vec<_> = self.texts.iter().collect();
        texts.sort_unstable_by_key(|(_, position)| **position);
        let texts: Vec<_> = texts.into_iter().map(|(text, _)| text).collect();
        let lanes =
            (caption.lanes.iter()).map(|lane| json!({ "name": lane.name, "runs": lane.runs }));
        let marks = caption.marks.iter().map(|mark| {
            let trouble = format!("{:?}", mark.trouble).to_lowercase();
            json!({ "trouble": trouble, "step": mark.step, "at": mark.at, "text": mark.text })
        });
        let about = json!({
            "version": 1,
            "title": caption.title,
            "lines": caption.lines,
            "lanes": lanes.collect::<Vec<_>>(),
            "marks": marks.collect::<Vec<_>>(),
            "count": self.count,
            "followed": self.historian.as_ref().map(|_| self.followed),
            "texts": texts,
            "parts_in_a_line": PARTS_IN_A_LINE,
        });
        let parts = self.historian.map(Historian::finish).unwrap_or_default();
        let mut data = format!(r#"{{"about":{about},"steps":[{}]}}"#, self.steps);
        for line in parts.chunks(PARTS_IN_A_LINE) {
            let each = line.iter().map(|part| match part {
                Part::Word(word) => json!(word),
                Part::Made(kind, parts) => json!([kind, parts]),
            });
            data += &format!("\n{}", serde_json::Value::from_iter(each));
        }

        let page = TEMPLATE.replace("/* page.css */", include_str!("page.css"));
        let scripts = [
            include_str!("values.js"),
            include_str!("diagram.js"),
            include_str!("page.js"),
        ];
        let page = page.replace("/* scripts */", &scripts.concat());
        let (before, after) = page.split_once("/* data */").unwrap_or_default();
        // In JSON this character is always inside a string, and without it no text can end the element.
        let data = data.replace('<', "\\u003c");
        [before, &data, after]
            .iter()
            .try_for_each(|part| file.write_all(part.as_bytes()))
    }
}
