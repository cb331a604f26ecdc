//! Breaks a formula into lines.

/// A formula that is wider than this goes on several lines.
const WIDTH: usize = 80;

/// Past this many levels, lines are indented no further.
const LEVELS: usize = 30;

/// Text, or clauses that each introduce a smaller formula, as in `if A then B else C`.
pub enum Formula {
    Text(String),
    Clauses {
        clauses: Vec<(String, Formula)>,
        width: usize,
    },
}

impl Formula {
    pub fn of(clauses: Vec<(String, Formula)>) -> Self {
        let width = |(words, part): &(String, Formula)| words.chars().count() + part.width() + 2;
        let width = clauses.iter().map(width).sum();
        Self::Clauses { clauses, width }
    }

    fn width(&self) -> usize {
        match self {
            Self::Text(text) => text.chars().count(),
            Self::Clauses { width, .. } => *width,
        }
    }

    /// Writes `words` and the formula, on whole lines.
    pub fn write(&self, words: &str, level: usize, out: &mut String) {
        let start = format!("{}{words}", "  ".repeat(level.min(LEVELS)));
        match self {
            Self::Clauses { clauses, width } if start.chars().count() + width > WIDTH => {
                out.push_str(&format!("{start}\n"));
                for (words, part) in clauses {
                    crate::with_stack(|| part.write(words, level + 1, out));
                }
            }
            _ => out.push_str(&format!("{start} {}\n", self.on_one_line())),
        }
    }

    fn on_one_line(&self) -> String {
        let clause = |(words, part): &(String, Formula)| match part {
            Self::Text(text) => format!("{words} {text}"),
            Self::Clauses { .. } => format!("{words} ({})", part.on_one_line()),
        };
        match self {
            Self::Text(text) => text.clone(),
            Self::Clauses { clauses, .. } => {
                clauses.iter().map(clause).collect::<Vec<_>>().join(" ")
            }
        }
    }
}
