//! Values as text.

use std::fmt::{self, Write};

use num_bigint::BigInt;

use super::sexp::{Form, Sexp};
use super::{MAX_DIGITS, ParseError};
use crate::value::{Token, Writer};
use crate::{Value, ValueRef};

/// Reads decimal digits with an optional minus sign. The error says why not.
pub fn parse_integer(text: &str) -> Result<BigInt, String> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        Err("expected an integer".to_owned())
    } else if digits.len() > MAX_DIGITS {
        Err(format!("an integer may have at most {MAX_DIGITS} digits"))
    } else {
        text.parse().map_err(|_| "expected an integer".to_owned())
    }
}

/// Whether a word is a constant, and so cannot be a variable.
pub(super) fn is_literal(word: &str) -> bool {
    matches!(word, "unit" | "true" | "false")
        || word.starts_with(|c: char| c == '-' || c.is_ascii_digit())
}

pub(crate) fn parse(sexp: &Sexp<'_>) -> Result<Value, ParseError> {
    let mut writer = Writer::default();
    write(sexp, &mut writer)?;
    writer.finish().or_else(|error| sexp.error(error.cause))
}

fn write(sexp: &Sexp<'_>, out: &mut Writer) -> Result<(), ParseError> {
    let all = |items: &[Sexp<'_>]| items.iter().map(parse).collect::<Result<Vec<_>, _>>();
    match (&sexp.form, sexp.tagged()) {
        (Form::Word("unit"), _) => out.token(Token::Unit),
        (Form::Word("true"), _) => out.token(Token::Bool(true)),
        (Form::Word("false"), _) => out.token(Token::Bool(false)),
        (Form::Word(word), _) if is_literal(word) => {
            let int = parse_integer(word).or_else(|cause| sexp.error(cause))?;
            out.value(Value::big_int(&int).as_ref());
        }
        (Form::Tok(name), _) => out.token(Token::Tok(name)),
        (Form::Loc(name), _) => out.token(Token::Loc(name)),
        (Form::Tuple(items), _) if items.len() >= 2 => {
            for (index, item) in items.iter().enumerate() {
                if index + 1 < items.len() {
                    out.token(Token::Pair);
                }
                write(item, out)?;
            }
        }
        (_, Some((side @ ("inl" | "inr"), [inner]))) => {
            out.token(if side == "inl" {
                Token::Inl
            } else {
                Token::Inr
            });
            write(inner, out)?;
        }
        (_, Some(("bag", items))) => out.value(Value::bag(all(items)?).as_ref()),
        (_, Some(("set", items))) => out.value(Value::set(all(items)?).as_ref()),
        (_, Some(("map", items))) if items.len().is_multiple_of(2) => {
            let items = all(items)?;
            let entries = items
                .chunks(2)
                .map(|entry| (entry[0].clone(), entry[1].clone()));
            out.value(Value::map(entries).as_ref());
        }
        _ => return sexp.error("expected a value"),
    }
    Ok(())
}

/// A piece of the written form of a value.
enum Piece<'a> {
    Open(&'static str),
    Close(char),
    Space,
    Atom(Token<'a>),
}

/// A bracket that is open, by what it is waiting for.
#[derive(PartialEq)]
enum Awaiting {
    FirstHalf,
    SecondHalf,
    Contents,
    End,
}

fn for_each_piece<'a>(
    value: ValueRef<'a>,
    mut visit: impl FnMut(Piece<'a>) -> fmt::Result,
) -> fmt::Result {
    let mut open = Vec::new();
    for token in value.tokens() {
        if !matches!(open.last(), None | Some(Awaiting::FirstHalf)) && token != Token::End {
            visit(Piece::Space)?;
        }
        let opened = match token {
            Token::Pair if open.pop_if(|last| *last == Awaiting::SecondHalf).is_some() => {
                open.push(Awaiting::FirstHalf);
                continue;
            }
            Token::Pair => Some(("[", Awaiting::FirstHalf)),
            Token::Inl => Some(("(inl", Awaiting::Contents)),
            Token::Inr => Some(("(inr", Awaiting::Contents)),
            Token::Bag => Some(("(bag", Awaiting::End)),
            Token::Set => Some(("(set", Awaiting::End)),
            Token::Map => Some(("(map", Awaiting::End)),
            _ => None,
        };
        if let Some((text, awaiting)) = opened {
            open.push(awaiting);
            visit(Piece::Open(text))?;
            continue;
        }
        if token == Token::End {
            open.pop();
            visit(Piece::Close(')'))?;
        } else {
            visit(Piece::Atom(token))?;
        }
        while let Some(done) =
            open.pop_if(|last| matches!(last, Awaiting::SecondHalf | Awaiting::Contents))
        {
            visit(Piece::Close(if done == Awaiting::SecondHalf {
                ']'
            } else {
                ')'
            }))?;
        }
        if let Some(last @ Awaiting::FirstHalf) = open.last_mut() {
            *last = Awaiting::SecondHalf;
        }
    }
    Ok(())
}

/// How deep the brackets of the written form go.
pub(crate) fn written_nesting(value: ValueRef<'_>) -> usize {
    let (mut depth, mut deepest) = (0, 0);
    let counted = for_each_piece(value, |piece| {
        match piece {
            Piece::Open(_) => depth += 1,
            Piece::Close(_) => depth -= 1,
            Piece::Space | Piece::Atom(_) => {}
        }
        deepest = deepest.max(depth);
        Ok(())
    });
    counted.map_or(usize::MAX, |()| deepest)
}

/// Text in double quotes, with escapes.
pub(super) struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        for c in self.0.chars() {
            match c {
                '"' | '\\' => write!(f, "\\{c}")?,
                _ if c.is_control() => write!(f, "{}", c.escape_unicode())?,
                _ => f.write_char(c)?,
            }
        }
        f.write_char('"')
    }
}

impl fmt::Display for ValueRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for_each_piece(*self, |piece| match piece {
            Piece::Open(text) => f.write_str(text),
            Piece::Close(bracket) => f.write_char(bracket),
            Piece::Space => f.write_char(' '),
            Piece::Atom(Token::Bool(value)) => write!(f, "{value}"),
            Piece::Atom(Token::Int(value)) => write!(f, "{value}"),
            Piece::Atom(Token::Tok(name)) => write!(f, "{}", Quoted(name)),
            Piece::Atom(Token::Loc(name)) => write!(f, "@{}", Quoted(name)),
            Piece::Atom(_) => f.write_str("unit"),
        })
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.as_ref(), f)
    }
}

impl fmt::Debug for ValueRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
