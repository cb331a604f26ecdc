//! Constants, from canonical bytes to static objects.

use std::collections::BTreeSet;

use bisim_ir::{Combinator, Expr, Kind, Program};

use crate::image::{Image, Name};
use crate::layout::{FALSE, NEGATIVE_HEADER, Pointer, TRUE, UNIT, raw_header, small_int};

/// One node of a value, in prefix order.
#[derive(Clone, Copy)]
enum Node<'p> {
    Word(u32),
    Int { negative: bool, magnitude: &'p [u8] },
    Name(Name<'p>),
    Cell(Pointer),
    Container(Kind),
    End,
}

fn nodes(mut bytes: &[u8]) -> impl Iterator<Item = Node<'_>> {
    std::iter::from_fn(move || {
        Some(match *bytes.split_off_first()? {
            0x00 => Node::Word(UNIT),
            0x01 => Node::Word(FALSE),
            0x02 => Node::Word(TRUE),
            first @ (0x03 | 0x04) => Node::Int {
                negative: first == 0x04,
                magnitude: counted(&mut bytes)?,
            },
            0x05 => Node::Name((Kind::Tok, counted(&mut bytes)?)),
            0x06 => Node::Name((Kind::Loc, counted(&mut bytes)?)),
            0x07 => Node::Cell(Pointer::Pair),
            0x08 => Node::Cell(Pointer::Inl),
            0x09 => Node::Cell(Pointer::Inr),
            0x0a => Node::Container(Kind::Bag),
            0x0b => Node::Container(Kind::Set),
            0x0c => Node::Container(Kind::Map),
            0x0d => Node::End,
            small => Node::Word(u32::from(small & 0x7f) << 1),
        })
    })
}

/// Takes a length, and that many bytes.
fn counted<'p>(bytes: &mut &'p [u8]) -> Option<&'p [u8]> {
    let groups = bytes.split_off(..=bytes.iter().position(|&byte| byte < 0x80)?)?;
    let add_group = |length, &group: &u8| length << 7 | usize::from(group & 0x7f);
    bytes.split_off(..groups.iter().rfold(0, add_group))
}

/// Every token and location that `program` mentions.
pub(crate) fn names(program: &Program) -> BTreeSet<Name<'_>> {
    let mut names = BTreeSet::new();
    let mut pending = vec![&program.main];
    for global in &program.globals {
        global.for_each_child(|child| pending.push(child));
    }
    while let Some(expr) = pending.pop() {
        match expr {
            Expr::Const(value) => {
                names.extend(nodes(value.bytes()).filter_map(|node| match node {
                    Node::Name(name) => Some(name),
                    _ => None,
                }))
            }
            Expr::Class(Combinator::Base(header) | Combinator::From(header), _) => {
                names.insert((Kind::Tok, header.as_bytes()));
            }
            _ => expr.for_each_child(|child| pending.push(child)),
        }
    }
    names
}

/// The static value with these bytes. There is none if it holds a container with contents, since only
/// the runtime can build those.
pub(crate) fn place<'p>(image: &mut Image<'p>, bytes: &'p [u8]) -> Option<u32> {
    let nodes: Vec<_> = nodes(bytes).collect();
    let has_contents =
        |pair: &[Node<'_>]| matches!(pair[0], Node::Container(_)) && !matches!(pair[1], Node::End);
    if nodes.windows(2).any(has_contents) {
        return None;
    }
    let mut values = Vec::new();
    for node in nodes.into_iter().rev() {
        let value = match node {
            Node::Word(word) => word,
            Node::Int {
                negative,
                magnitude,
            } => integer(image, negative, magnitude),
            Node::Name(name) => image.name(name),
            Node::Cell(Pointer::Pair) => {
                image.object(Pointer::Pair, &[values.pop()?, values.pop()?])
            }
            Node::Cell(side) => image.object(side, &[values.pop()?]),
            Node::Container(kind) => image.empty(kind),
            Node::End => continue,
        };
        values.push(value);
    }
    values.pop()
}

fn integer(image: &mut Image<'_>, negative: bool, magnitude: &[u8]) -> u32 {
    let mut limbs = magnitude.to_vec();
    limbs.resize(magnitude.len().next_multiple_of(4), 0);
    let (sign, header) = match negative {
        true => (-1, NEGATIVE_HEADER),
        false => (1, raw_header(Kind::Int)),
    };
    <[u8; 4]>::try_from(&limbs[..])
        .ok()
        .and_then(|limb| small_int(sign * i64::from(u32::from_le_bytes(limb))))
        .unwrap_or_else(|| image.raw(header, &limbs))
}
