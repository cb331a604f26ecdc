//! Turns failures of unification and of name lookup into diagnostics that say what to change.

use super::{Checked, Checker};
use crate::diagnostic::{Diagnostic, did_you_mean};
use crate::limits::TYPE_SIZE;
use crate::source::Span;
use crate::syntax::is_symbol_char;
use crate::typed::{Constructor, Direction, Expr, ExprKind, Primitive, TypeId, Types};
use crate::types::{Conflict, Printer};

/// The error for a conflict at `span`, with the found and the expected type if there are two.
pub(crate) fn conflict_error(
    types: &Types,
    conflict: Conflict,
    span: Span,
    sides: Option<(TypeId, TypeId)>,
) -> Diagnostic {
    let mut printer = Printer::new(types);
    let contrast = sides.map_or(String::new(), |(found, expected)| {
        format!(
            "expected `{}`, found `{}`",
            printer.print(expected),
            printer.print(found)
        )
    });
    match conflict {
        Conflict::Different => {
            let error = Diagnostic::error("mismatched types").label(span, contrast);
            sides
                .and_then(|(found, expected)| mismatch_help(types, found, expected))
                .into_iter()
                .fold(error, Diagnostic::help)
        }
        Conflict::Infinite => Diagnostic::error("this needs a type that contains itself")
            .label(span, contrast)
            .help("a recursive type is declared with `data`"),
        Conflict::NotData(part) => {
            let what = match types.view(part) {
                Some((Constructor::Class, _)) => "class",
                Some((Constructor::Deq, _)) => "decider",
                Some((Constructor::Prop, _)) => "proposition",
                Some((Constructor::Argument, _)) => "type argument",
                _ => "function",
            };
            Diagnostic::error(format!("a {what} has no equality or order"))
                .label(span, format!("this involves `{}`", printer.print(part)))
                .help(format!("no {what} may be compared with `=`, put in a bag or a set, used as a map's key or sent in a message"))
        }
        Conflict::TooLarge => {
            Diagnostic::error(format!("a type may have at most {TYPE_SIZE} parts"))
                .label(span, "the type of this is larger")
        }
        Conflict::TooMany => {
            Diagnostic::error("the types of this specification are too large to check")
                .label(span, "the limit is passed here")
        }
    }
}

fn mismatch_help(types: &Types, found: TypeId, expected: TypeId) -> Option<&'static str> {
    use Constructor::{Bag, Bool, Class, Deq, Function, List, Prop, Tok};
    let (Some((found, _)), Some((expected, _))) = (types.view(found), types.view(expected)) else {
        return Some(
            "a written type variable stands for any type, so it cannot be a particular one",
        );
    };
    Some(match (found, expected) {
        (List, Bag) => "`list/~` turns a list into a bag",
        (Bag, List) => "`bag-to-list` lists a bag in ascending order; `bag-append` joins two bags",
        (Prop, Bool) => {
            r"a proposition cannot be tested; on Booleans write `!`, `&` and `or` for `not`, `/\` and `\/`"
        }
        (Deq, Function) => "`eqof d` is the function of a decider `d`",
        (Function, Deq) => "`(op =)` is the decider of any type",
        (Function, expected) if expected != Function => {
            "this is a function: is an argument missing?"
        }
        (Class, Function) => r"this is a class already; `\_. X` ignores the argument",
        (Tok, List) => "a token list takes two backquotes on each side",
        (found, Bag) if found != Bag => "`{x}` is the bag that holds only `x`",
        _ => return None,
    })
}

impl Checker<'_> {
    /// Gives the failure of an operation on one type its place.
    pub(super) fn at<T>(
        &mut self,
        span: Span,
        operation: impl FnOnce(&mut Types) -> Result<T, Conflict>,
    ) -> Checked<T> {
        operation(&mut self.spec.types)
            .map_err(|conflict| conflict_error(&self.spec.types, conflict, span, None))
    }

    pub(super) fn unify(&mut self, found: TypeId, expected: TypeId, span: Span) -> Checked<()> {
        let types = &mut self.spec.types;
        types
            .unify(found, expected, span)
            .map_err(|conflict| conflict_error(types, conflict, span, Some((found, expected))))
    }

    /// Requires `expr` to have the type `expected`. A Boolean stands for the proposition that it is true.
    pub(super) fn coerce(&mut self, expr: Expr, expected: TypeId) -> Checked<Expr> {
        let (types, span) = (&mut self.spec.types, expr.span);
        if types.is(expected, Constructor::Prop) && types.is(expr.ty, Constructor::Bool) {
            let assert = Expr {
                kind: ExprKind::Primitive(Primitive::Assert),
                ty: types.function(&[expr.ty], expected),
                span,
            };
            return Ok(Expr {
                kind: ExprKind::Apply(assert.into(), vec![expr]),
                ty: expected,
                span,
            });
        }
        let mut result = &expr;
        while let ExprKind::Let(_, _, body) | ExprKind::LetRec(_, _, body) = &result.kind {
            result = body;
        }
        self.unify(expr.ty, expected, result.span)?;
        Ok(expr)
    }

    /// The names that `import` accepts.
    fn importable(&self) -> impl Iterator<Item = &str> {
        self.spec
            .library
            .keys()
            .map(String::as_str)
            .filter(|name| self.spec.importable(name).is_some())
    }

    pub(super) fn unknown_name(&self, name: &str, span: Span) -> Diagnostic {
        if let Some(&declared) = self.scope.undefined.get(name) {
            let error = no_definition(name, span).secondary(declared, "declared here");
            if name.ends_with("sign") || name.ends_with("'verify") {
                return error.help(
                    "there are no signatures; `m'from` gives each message's sender with its body",
                );
            }
            return error.suggest(name, self.importable());
        }
        let error = Diagnostic::error(format!("unknown name `{name}`"))
            .label(span, "not declared before this point");
        match self.unknown_name_help(name) {
            Some(help) => error.help(help),
            None => error,
        }
    }

    fn unknown_name_help(&self, name: &str) -> Option<String> {
        let is_known =
            |name: &str| self.locals.get(name).is_some() || self.scope.values.contains_key(name);
        if self.spec.importable(name).is_some() {
            return Some(format!("it is in the library: add `import {name}`"));
        }
        if let Some((left, right)) = name.split_once('-').filter(|(left, right)| {
            is_known(left) && (is_known(right) || right.bytes().all(|b| b.is_ascii_digit()))
        }) {
            return Some(format!(
                "a name may hold `-`; to subtract, write `{left} - {right}`"
            ));
        }
        if let Some((message, _)) = name
            .split_once('\'')
            .filter(|(_, rest)| rest.ends_with("send") || rest.ends_with("cast"))
            && is_known(&format!("{message}'base"))
            && self
                .spec
                .messages
                .iter()
                .rfind(|found| found.name == message)
                .is_some_and(|found| found.direction == Direction::Input)
        {
            return Some(format!(
                "`{message}` is an `input`; only an `output` or an `internal` message can be sent"
            ));
        }
        if matches!(name, "observer" | "input" | "output" | "internal") {
            return Some(
                "if this starts a declaration, the definition before it lacks its `;;`".into(),
            );
        }
        if self.being_defined.get(name).is_some() {
            return Some("a function that calls itself is defined with `letrec`".into());
        }
        if name
            .strip_prefix("abs_")
            .or(name.strip_prefix("rep_"))
            .is_some_and(|ty| self.scope.types.contains_key(ty))
        {
            return Some("only the bindings of an `abstype` can see its conversions".into());
        }
        if name.starts_with(is_symbol_char) {
            return Some(match name {
                "!=" | "/=" | "~=" => "inequality is written `<>`".into(),
                "&&" => "conjunction is written `&`".into(),
                "%" => "the remainder is `modulus a b`, from the library".into(),
                _ => "adjacent symbols make one name; leave a space between two operators".into(),
            });
        }
        if self.scope.binder_types.contains_key(name) {
            return Some(
                "`variable` only fixes the type of later binders; it does not bind the name".into(),
            );
        }
        let in_scope = self
            .locals
            .order
            .iter()
            .chain(self.scope.values.keys())
            .map(String::as_str);
        let nearest = did_you_mean(name, in_scope.chain(self.importable()))?;
        let import = if is_known(nearest) {
            String::new()
        } else {
            format!(" It needs `import {nearest}`")
        };
        Some(format!("did you mean `{nearest}`?{import}"))
    }
}

pub(super) fn no_definition(name: &str, span: Span) -> Diagnostic {
    Diagnostic::error(format!("`{name}` has no definition")).label(span, "it cannot be used")
}

/// `1 argument`, `2 arguments`.
pub(super) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub(crate) fn wrong_type_arguments(
    name: &str,
    arity: usize,
    given: usize,
    span: Span,
) -> Diagnostic {
    let example = if arity == 2 {
        "(Int, Tok) Map"
    } else {
        "Int List"
    };
    Diagnostic::error(format!(
        "the type `{name}` takes {}",
        count(arity, "argument")
    ))
    .label(span, format!("here it has {given}"))
    .help(format!("arguments come before the name, as in `{example}`"))
}

/// Keeps only the first of the errors about one missing name, since one change mends them all.
pub(super) fn without_repeats(mut errors: Vec<Diagnostic>) -> Vec<Diagnostic> {
    let mut seen = std::collections::HashSet::new();
    errors.retain(|error| {
        let is_about_name =
            error.title.starts_with("unknown") || error.title.ends_with("has no definition");
        !is_about_name || seen.insert(error.title.clone())
    });
    errors
}
