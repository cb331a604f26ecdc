//! Values as EventML writes them.

use std::fmt::Write;

use bisim_eventml::Configured;
use bisim_eventml::typed::{Constructor, Pattern, PatternKind, TypeId, Types};

use super::variables::{is_event, outermost};
use super::world::World;
use crate::oracle::unknown::Guess;
use crate::oracle::value::{Bound, Collection, Scope, Value};

/// About how many bytes of one value are shown.
const WIDEST: usize = 400;

/// A value with its type, as far as that is known.
pub type Typed<'a> = (Value<'a>, Option<TypeId>);

/// How a value is written.
pub enum Look<'a> {
    Word(String),
    /// `inl` or `inr`.
    Tagged(&'static str, Typed<'a>),
    Tuple([Typed<'a>; 2]),
    Cell([Typed<'a>; 2]),
    /// With the type of its elements, or those of its keys and values.
    Collection([Option<TypeId>; 2]),
}

pub fn look<'a>(types: &Types, (value, ty): &Typed<'a>) -> Look<'a> {
    let view = ty.and_then(|ty| outermost(types, ty));
    let constructor = view.map(|(constructor, _)| constructor);
    let part = |index: usize| match view? {
        (Constructor::Named(_), _) => None,
        (_, parts) => parts.get(index).copied(),
    };
    let word = |text: &str| Look::Word(text.to_owned());
    match &value.clone().settled() {
        Value::Unit if constructor == Some(Constructor::List) => word("[]"),
        Value::Unit => word("()"),
        Value::Bool(truth) => word(&truth.to_string()),
        Value::Int(number) if number.bits() > 1 << 12 => word("(a very large integer)"),
        Value::Int(number) => word(&number.to_string()),
        Value::Tok(name) => word(&format!("`{name}`")),
        Value::Loc(name) => word(name),
        Value::Pair(cell) if constructor == Some(Constructor::List) => {
            Look::Cell([(cell.0.clone(), part(0)), (cell.1.clone(), *ty)])
        }
        Value::Pair(halves) => {
            Look::Tuple([(halves.0.clone(), part(0)), (halves.1.clone(), part(1))])
        }
        Value::Inl(inner) => Look::Tagged("inl", (Value::clone(inner), part(0))),
        Value::Inr(inner) => Look::Tagged("inr", (Value::clone(inner), part(1))),
        Value::Collection(..) => Look::Collection([part(0), part(1)]),
        Value::Unknown(variable) => match variable.guess() {
            Guess::AtLeast(least) => word(&least.to_string()),
            _ => word("(any other value)"),
        },
        Value::Class(_) => word("(a class)"),
        Value::Proposition(_) => word("(a proposition)"),
        Value::Function(_) | Value::Postponed(_) => word("(a function)"),
    }
}

pub fn show(types: &Types, typed: &Typed<'_>) -> String {
    let mut text = String::new();
    write(types, typed, &mut text);
    if text.len() > WIDEST {
        text.truncate(text.floor_char_boundary(WIDEST));
        text.push('…');
    }
    text
}

/// Each level adds text, so the width bounds the recursion.
fn write(types: &Types, typed: &Typed<'_>, text: &mut String) {
    if text.len() > WIDEST {
        return;
    }
    match look(types, typed) {
        Look::Word(word) => text.push_str(&word),
        Look::Tagged(tag, inner) => {
            let _ = write!(text, "{tag} ");
            write(types, &inner, text);
        }
        Look::Tuple([first, mut rest]) => {
            text.push('(');
            write(types, &first, text);
            while let (Look::Tuple([next, more]), true) = (look(types, &rest), text.len() <= WIDEST)
            {
                text.push_str(", ");
                write(types, &next, text);
                rest = more;
            }
            text.push_str(", ");
            write(types, &rest, text);
            text.push(')');
        }
        Look::Cell([first, mut rest]) => {
            text.push('[');
            write(types, &first, text);
            while let (Look::Cell([next, more]), true) = (look(types, &rest), text.len() <= WIDEST)
            {
                text.push_str("; ");
                write(types, &next, text);
                rest = more;
            }
            text.push(']');
        }
        Look::Collection([first, second]) => {
            let Value::Collection(kind, members) = typed.0.clone().settled() else {
                return;
            };
            text.push('{');
            for (index, member) in members.iter().enumerate().take(WIDEST) {
                text.push_str(if index == 0 { "" } else { "; " });
                match (kind, member) {
                    (Collection::Map, Value::Pair(entry)) => {
                        write(types, &(entry.0.clone(), first), text);
                        text.push_str(" ↦ ");
                        write(types, &(entry.1.clone(), second), text);
                    }
                    _ => write(types, &(member.clone(), first), text),
                }
            }
            text.push('}');
        }
    }
}

/// The names that `patterns` bind, each with its value in `scope`.
pub fn bindings<'a>(
    configured: &Configured<'_>,
    mut patterns: Vec<&Pattern>,
    scope: &Scope<'a>,
    world: Option<&World<'a>>,
) -> Vec<(String, String)> {
    let (types, mut found) = (configured.types(), Vec::new());
    patterns.reverse();
    while let Some(pattern) = patterns.pop() {
        let local = match &pattern.kind {
            PatternKind::Bind(local) => *local,
            PatternKind::Pair(first, second) => {
                patterns.extend([&**second, first]);
                continue;
            }
            _ => continue,
        };
        let mut all = std::iter::successors(scope.as_ref(), |binding| binding.outer.as_ref());
        let binding = all.find(|binding| binding.name == local);
        let Some(Bound::Value(value)) = binding.map(|binding| &binding.bound) else {
            continue;
        };
        let text = match (world, value.clone().settled()) {
            (Some(world), Value::Pair(event)) if is_event(types, pattern.ty) => {
                let at = show(types, &(event.1.clone(), None));
                format!("step {} at {at}", world.step_of(value).unwrap_or_default())
            }
            (_, value) => show(types, &(value, Some(pattern.ty))),
        };
        let name = configured.spec().local_name(local).unwrap_or("_");
        found.push((name.to_owned(), text));
    }
    found
}
