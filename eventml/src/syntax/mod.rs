//! EventML as it is written: the syntax tree of one file, and the parser that builds it.

mod bindings;
mod declarations;
mod expressions;
mod lexer;
mod parser;
mod patterns;

pub(crate) use declarations::parse;
pub(crate) use lexer::is_symbol_char;

use crate::source::Span;
use crate::typed::{Combinator, Connective, Direction, Literal, Quantifier};

#[derive(Clone)]
pub(crate) struct Name {
    pub text: String,
    pub span: Span,
}

pub(crate) struct File {
    pub name: Option<Name>,
    pub declarations: Vec<Declaration>,
    /// Just after the last token.
    pub end: Span,
}

pub(crate) enum Declaration {
    Parameter {
        name: Name,
        ty: Type,
        assumption: Option<Expr>,
    },
    TypeParameter {
        head: TypeHead,
        decider: Option<(Name, Type)>,
    },
    /// `[set] s : T`, or `[map] m : K, V`.
    Container {
        name: Name,
        key: Type,
        value: Option<Type>,
    },
    Import(Vec<Name>),
    ImportTypes(Vec<Name>),
    Abbreviation(TypeHead, Type),
    Abstype(TypeHead, Type, Vec<Binding>),
    Data(TypeHead, Vec<(Name, Type)>),
    Variable(Vec<Name>, Type),
    Constant(Name, Type),
    Definition(Binding),
    Message {
        direction: Direction,
        name: Name,
        header: Option<Expr>,
        body: Type,
    },
    Include {
        file: Name,
        arguments: Vec<Argument>,
    },
    Property(Box<Property>),
    Assume(Vec<Name>),
    Guarantee(Vec<Name>),
    /// `export` and `typeof`, which only need their names to exist.
    Mention(Vec<Name>),
    Main(Expr),
}

/// The left side of a type declaration: `('a, 'b) N`.
pub(crate) struct TypeHead {
    pub name: Name,
    pub variables: Vec<Name>,
}

/// What an `include` gives for a parameter of the included file.
pub(crate) enum Argument {
    Value(Name, Expr),
    Type(TypeHead, Type),
}

pub(crate) struct Property {
    pub name: Name,
    pub class: Name,
    pub arguments: Vec<Pattern>,
    pub state: Pattern,
    pub claim: Claim,
    pub body: Expr,
}

/// As [`crate::typed::Claim`].
pub(crate) enum Claim {
    Invariant,
    Ordering {
        later: Pattern,
    },
    Progress {
        later: Pattern,
        value: Pattern,
        input: Expr,
        condition: Option<Box<(Pattern, Expr)>>,
    },
    Memory {
        later: Pattern,
        value: Pattern,
        input: Expr,
    },
}

/// `f p1 ... pn = e` has the pattern `f` and a lambda for its value.
pub(crate) struct Binding {
    pub pattern: Pattern,
    pub value: Expr,
    pub is_recursive: bool,
    /// For `class`: the number of parameters after which the value must be a class.
    pub class_after: Option<usize>,
}

pub(crate) struct Type {
    pub kind: TypeKind,
    pub span: Span,
}

pub(crate) enum TypeKind {
    Variable(String),
    Named(Name, Vec<Type>),
    Product(Box<Type>, Box<Type>),
    Sum(Box<Type>, Box<Type>),
    Function(Box<Type>, Box<Type>),
    /// The type of the expression `::T`.
    Argument(Box<Type>),
}

pub(crate) struct Pattern {
    pub kind: PatternKind,
    pub span: Span,
}

pub(crate) enum PatternKind {
    Wildcard,
    Name(String),
    Literal(Literal),
    Pair(Box<Pattern>, Box<Pattern>),
    Typed(Box<Pattern>, Type),
    Inl(Box<Pattern>),
    Inr(Box<Pattern>),
    Nil,
    Cons(Box<Pattern>, Box<Pattern>),
}

pub(crate) struct Expr {
    pub kind: ExprKind,
    pub span: Span,
    /// The longest path to a leaf, which the parser keeps within [`crate::limits::NESTING`].
    height: usize,
}

pub(crate) enum ExprKind {
    Name(String),
    Literal(Literal),
    TypeArgument(Type),
    Pair(Box<Expr>, Box<Expr>),
    List(Vec<Expr>),
    Bag(Vec<Expr>),
    Lambda(Vec<Pattern>, Box<Expr>),
    Apply(Box<Expr>, Vec<Expr>),
    Let(Box<Binding>, Box<Expr>),
    If(Box<[Expr; 3]>),
    And(Box<Expr>, Box<Expr>),
    Or(Box<Expr>, Box<Expr>),
    Case(Box<Expr>, Vec<(Pattern, Expr)>),
    Typed(Box<Expr>, Type),
    Wait(Box<Expr>, Box<Expr>),
    /// `MSG(header, body)`.
    Message(Box<Expr>, Box<Expr>),
    Class(Combinator, Vec<Expr>),
    Connective(Connective, Box<Expr>, Box<Expr>),
    Quantified(Quantifier, Vec<Name>, Type, Box<Expr>),
    Observes(Box<[Expr; 3]>),
    /// `self`, which has a meaning only as `Prior(self)` in a composition.
    Itself,
    /// A keyword form that has no definition.
    Undefined(&'static str),
}

impl ExprKind {
    fn height(&self) -> usize {
        let tallest = |exprs: &[Expr]| exprs.iter().map(|expr| expr.height).max().unwrap_or(0);
        1 + match self {
            Self::Name(_)
            | Self::Literal(_)
            | Self::TypeArgument(_)
            | Self::Itself
            | Self::Undefined(_) => 0,
            Self::Pair(a, b)
            | Self::And(a, b)
            | Self::Or(a, b)
            | Self::Wait(a, b)
            | Self::Message(a, b)
            | Self::Connective(_, a, b) => a.height.max(b.height),
            Self::List(items) | Self::Bag(items) | Self::Class(Combinator::Parallel, items) => {
                tallest(items)
            }
            Self::Class(_, operands) => tallest(operands).max(operands.len()),
            Self::Lambda(parameters, body) => parameters.len() - 1 + body.height,
            Self::Apply(function, arguments) => {
                function.height.max(tallest(arguments)).max(arguments.len())
            }
            Self::Let(binding, body) => binding.value.height.max(body.height),
            Self::If(parts) | Self::Observes(parts) => tallest(&parts[..]),
            Self::Case(subject, arms) => arms
                .iter()
                .enumerate()
                .map(|(index, (_, arm))| index + arm.height)
                .fold(subject.height, usize::max),
            Self::Typed(inner, _) | Self::Quantified(_, _, _, inner) => inner.height,
        }
    }
}
