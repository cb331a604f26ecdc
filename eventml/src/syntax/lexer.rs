//! Splits EventML text into tokens.

use num_bigint::BigInt;

use crate::diagnostic::Diagnostic;
use crate::limits::{INTEGER_DIGITS, TOKENS};
use crate::source::{FileId, Span, plain_char};

/// Words that are never names. `input`, `output`, `internal` and `observer` are not here: they are
/// special only where a declaration may start.
const KEYWORDS: &str = "abstype and any assume case class classrec condition consistency constant data \
    else exists export forall guarantee if import in include infix infixr interface invariant let letrec \
    main memory o observes of on oo op options or ordering parameter progress self specification then \
    type typeof variable wait where with Local Memory MSG Null O Once OnLoc Output Prior Skip State";

/// Runs of symbols that are never names.
const RESERVED_SYMBOLS: &str = r"-> <- => <=> = == >> * + ++ @ | & \/ /\ : :: \ # /~ ~ ? ??";

const PUNCTUATION: &str = "( ) [ ] { } , ; . _";

#[derive(Clone, Debug, PartialEq)]
pub(super) enum TokenKind {
    /// An identifier, made of letters or of symbols.
    Name(String),
    /// A keyword, a reserved symbol or punctuation.
    Fixed(&'static str),
    TypeVariable(String),
    Int(BigInt),
    /// `` `red` `` or `"red"`.
    Tok(String),
    /// ``` ``red green`` ```.
    TokList(Vec<String>),
    End,
}

#[derive(Clone, Debug)]
pub(super) struct Token {
    pub kind: TokenKind,
    pub span: Span,
}

/// The tokens of `text`, ending in [`TokenKind::End`].
pub(super) fn tokenize(file: FileId, text: &str) -> Result<Vec<Token>, Diagnostic> {
    let fixed = [KEYWORDS, RESERVED_SYMBOLS, PUNCTUATION]
        .into_iter()
        .flat_map(str::split_whitespace);
    let mut lexer = Lexer {
        file,
        text,
        at: 0,
        fixed: fixed.collect(),
    };
    let (mut tokens, mut count) = (Vec::<Token>::new(), 0);
    loop {
        lexer.skip_layout()?;
        let start = lexer.at;
        let Some(first) = lexer.peek() else {
            // An error at the end of the file is best shown just after the last token.
            let end = tokens.last().map_or(0, |last| last.span.end);
            tokens.push(Token {
                kind: TokenKind::End,
                span: Span {
                    file,
                    start: end,
                    end,
                },
            });
            return Ok(tokens);
        };
        let after_op = tokens
            .last()
            .is_some_and(|last| last.kind == TokenKind::Fixed("op"));
        if lexer.looking_at("*)") && !after_op {
            lexer.skip(2);
            return Err(lexer.error(
                start,
                "`*)` closes no comment",
                "there is no `(*` before this",
            ));
        }
        let kind = lexer.token(first)?;
        count += if let TokenKind::TokList(words) = &kind {
            1 + words.len()
        } else {
            1
        };
        if count > TOKENS {
            return Err(lexer.error(
                start,
                format!("a file may have at most {TOKENS} tokens"),
                "the limit is passed here",
            ));
        }
        tokens.push(Token {
            kind,
            span: lexer.span_from(start),
        });
    }
}

/// Text copied from a PDF may have a combining accent for the second of two backquotes.
fn plain(c: char) -> char {
    if c == '\u{300}' {
        '`'
    } else {
        plain_char(c).unwrap_or(c)
    }
}

fn is_word_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '_' | '\'' | '-')
}

pub(crate) fn is_symbol_char(c: char) -> bool {
    r"!%&$#/<=>?\~^|-:+@*".contains(c)
}

struct Lexer<'t> {
    file: FileId,
    text: &'t str,
    at: usize,
    fixed: std::collections::HashSet<&'static str>,
}

impl Lexer<'_> {
    /// What is left, with typographic characters in their ASCII forms.
    fn rest(&self) -> impl Iterator<Item = char> {
        self.text[self.at..].chars().map(plain)
    }

    fn peek(&self) -> Option<char> {
        self.rest().next()
    }

    fn looking_at(&self, text: &str) -> bool {
        self.rest().take(text.len()).eq(text.chars())
    }

    fn skip(&mut self, characters: usize) {
        self.at += self.text[self.at..]
            .chars()
            .take(characters)
            .map(char::len_utf8)
            .sum::<usize>();
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.looking_at(text);
        if found {
            self.skip(text.len());
        }
        found
    }

    fn take_while(&mut self, test: impl Fn(char) -> bool) -> String {
        let run: String = self.rest().take_while(|&c| test(c)).collect();
        self.skip(run.chars().count());
        run
    }

    fn span_from(&self, start: usize) -> Span {
        Span {
            file: self.file,
            start: start as u32,
            end: self.at as u32,
        }
    }

    fn error(&self, start: usize, title: impl Into<String>, label: &str) -> Diagnostic {
        Diagnostic::error(title.into()).label(self.span_from(start), label)
    }

    fn skip_layout(&mut self) -> Result<(), Diagnostic> {
        loop {
            self.take_while(|c| c.is_whitespace() || c == '\u{feff}');
            let start = self.at;
            if !self.eat("(*") {
                return Ok(());
            }
            let opening = self.span_from(start);
            let mut depth = 1_usize;
            while depth > 0 {
                if self.eat("(*") {
                    depth += 1;
                } else if self.eat("*)") {
                    depth -= 1;
                } else if self.peek().is_some() {
                    self.skip(1);
                } else {
                    return Err(Diagnostic::error("this comment never ends")
                        .label(opening, "it starts here")
                        .help(
                            "close it with `*)`; comments nest, so each `(*` inside needs its own",
                        ));
                }
            }
        }
    }

    fn token(&mut self, first: char) -> Result<TokenKind, Diagnostic> {
        let start = self.at;
        let text = match first {
            '0'..='9' => return self.integer(),
            '`' | '"' => return self.quoted(first),
            '\'' => return self.word().map(TokenKind::TypeVariable),
            _ if first.is_ascii_alphabetic() => self.word()?,
            _ if is_symbol_char(first) => self.take_while(is_symbol_char),
            _ => {
                self.skip(1);
                if first == ' ' || !PUNCTUATION.contains(first) {
                    let title = format!(
                        "unexpected character `{}` (U+{:04X})",
                        first.escape_debug(),
                        u32::from(first)
                    );
                    return Err(self.error(start, title, "this is not part of EventML"));
                }
                first.to_string()
            }
        };
        if text == "class" && self.eat("*") {
            return Ok(TokenKind::Fixed("class"));
        }
        Ok(self
            .fixed
            .get(text.as_str())
            .map_or(TokenKind::Name(text), |fixed| TokenKind::Fixed(fixed)))
    }

    fn word(&mut self) -> Result<String, Diagnostic> {
        let start = self.at;
        let word = self.take_while(is_word_char);
        match word.strip_suffix('-') {
            Some(stem) if self.eat(">") => Err(self
                .error(
                    start,
                    "`->` needs a space before it",
                    "a name may hold `-`, so this is not an arrow",
                )
                .help(format!("write `{stem} ->`"))),
            _ => Ok(word),
        }
    }

    fn integer(&mut self) -> Result<TokenKind, Diagnostic> {
        let start = self.at;
        let is_hex =
            self.looking_at("0x") && self.rest().nth(2).is_some_and(|c| c.is_ascii_hexdigit());
        let radix = if is_hex && self.eat("0x") { 16 } else { 10 };
        let digits = self.take_while(|c| c.is_digit(radix));
        if digits.len() > INTEGER_DIGITS {
            return Err(self.error(
                start,
                format!("an integer may have at most {INTEGER_DIGITS} digits"),
                "too long",
            ));
        }
        if matches!(self.peek(), Some('.' | 'e' | 'E'))
            && self.rest().nth(1).is_some_and(|c| c.is_ascii_digit())
        {
            self.skip(1);
            self.take_while(|c| c.is_ascii_digit());
            return Err(self
                .error(start, "EventML has only whole numbers", "this reads as a real number")
                .help("to put a number in front of a list, leave spaces around the dot: `1 . 2 . rest`"));
        }
        let value = BigInt::parse_bytes(digits.as_bytes(), radix);
        value
            .map(TokenKind::Int)
            .ok_or_else(|| self.error(start, "malformed integer", "here"))
    }

    /// A token, a token list or a string, which opens with `quote`.
    fn quoted(&mut self, quote: char) -> Result<TokenKind, Diagnostic> {
        let start = self.at;
        let is_typeset = !self.text[start..].starts_with(quote);
        let length = if self.looking_at("``") { 2 } else { 1 };
        let delimiter = quote.to_string().repeat(length);
        // A typesetter may turn the closing backquotes.
        let turned = "\u{2019}".repeat(length);
        self.skip(length);
        let mut text = String::new();
        while !(self.looking_at(&delimiter)
            || is_typeset && quote == '`' && self.text[self.at..].starts_with(&turned))
        {
            match self.peek() {
                None | Some('\n' | '\r') => {
                    return Err(self
                        .error(
                            start,
                            "this quotation does not end on its line",
                            "it starts here",
                        )
                        .help(format!("close it with {delimiter}")));
                }
                Some('\\') => text.extend(self.escape()?),
                Some(c) => {
                    text.push(c);
                    self.skip(1);
                }
            }
        }
        // A typesetter may also join two backquotes into an opening quotation mark, at both ends.
        let is_list = length == 2 || self.text[self.at..].starts_with('\u{201c}');
        self.skip(length);
        if !is_list {
            return Ok(TokenKind::Tok(text));
        }
        let words = text.split(' ').filter(|word| !word.is_empty());
        Ok(TokenKind::TokList(
            words.take(TOKENS).map(String::from).collect(),
        ))
    }

    /// An escape of Standard ML. A gap of layout between two backslashes stands for nothing.
    fn escape(&mut self) -> Result<Option<char>, Diagnostic> {
        let start = self.at;
        self.skip(1);
        if !self.take_while(char::is_whitespace).is_empty() {
            if self.eat("\\") {
                return Ok(None);
            }
        } else if let Ok(code) = self.rest().take(3).collect::<String>().parse::<u8>() {
            self.skip(3);
            return Ok(Some(code.into()));
        } else if let Some(letter) = self.peek() {
            self.skip(1);
            let escapes = "abtnvfr\\\"`"
                .chars()
                .zip("\x07\x08\t\n\x0b\x0c\r\\\"`".chars());
            if let Some((_, meaning)) = escapes.into_iter().find(|&(escape, _)| escape == letter) {
                return Ok(Some(meaning));
            }
        }
        Err(self
            .error(start, "unknown escape", "here")
            .help(r"write `\\` for a backslash"))
    }
}
