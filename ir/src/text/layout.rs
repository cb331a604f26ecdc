//! Breaks S-expressions into lines.

use std::fmt;

const WIDTH: usize = 100;
/// Deeper code is not indented further, so that text stays linear in the size of the program.
const MAX_INDENT: usize = 64;

pub(super) enum Doc {
    Word(String),
    List {
        items: Vec<Doc>,
        /// How many items stay on the first line when the list is broken.
        leading: usize,
        width: usize,
    },
}

impl Doc {
    pub fn word(text: impl fmt::Display) -> Self {
        Self::Word(text.to_string())
    }

    pub fn list(leading: usize, items: impl IntoIterator<Item = Self>) -> Self {
        let items: Vec<Self> = items.into_iter().collect();
        let width = items.iter().map(|item| item.width() + 1).sum::<usize>() + 1;
        Self::List {
            items,
            leading,
            width,
        }
    }

    /// A list that starts with `keyword`, and keeps `leading` more items beside it.
    pub fn form(keyword: &str, leading: usize, items: impl IntoIterator<Item = Self>) -> Self {
        Self::list(
            leading + 1,
            std::iter::once(Self::word(keyword)).chain(items),
        )
    }

    fn width(&self) -> usize {
        match self {
            Self::Word(text) => text.len(),
            Self::List { width, .. } => *width,
        }
    }

    pub fn write(&self, indent: usize, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (items, leading) = match self {
            Self::Word(text) => return f.write_str(text),
            Self::List { items, width, .. } if indent + width <= WIDTH => (items, items.len()),
            Self::List { items, leading, .. } => (items, *leading),
        };
        let inner = MAX_INDENT.min(indent + 2);
        f.write_str("(")?;
        for (index, item) in items.iter().enumerate() {
            if index >= leading {
                write!(f, "\n{:inner$}", "")?;
            } else if index > 0 {
                f.write_str(" ")?;
            }
            item.write(
                if index + 1 == items.len() && index < leading {
                    indent
                } else {
                    inner
                },
                f,
            )?;
        }
        f.write_str(")")
    }
}
