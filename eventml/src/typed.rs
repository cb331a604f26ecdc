//! A specification after checking: a tree in which every name is resolved and every node has a type.
//!
//! Included files and the library are part of the same flat table of [`Definition`]s. Functions are
//! curried, tuples are pairs nested to the right, and `&` and `or` are [`ExprKind::If`].

pub use bisim_ir::Direction;
use num_bigint::BigInt;

pub use crate::primitive::{DataCase, Primitive, Sending};
use crate::source::Span;
pub use crate::types::{Constructor, NamedId, NamedType, TypeDefinition, TypeId, Types};

/// A top-level name: an index into [`Spec::definitions`](crate::Spec::definitions).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct GlobalId(pub usize);

/// A name that a pattern binds. No binder inside its scope has the same id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LocalId(pub usize);

/// A declared message: an index into [`Spec::messages`](crate::Spec::messages).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct MessageId(pub usize);

/// A top-level name. Its body mentions only earlier ones, and itself if it is recursive.
#[derive(Debug)]
pub struct Definition {
    /// The name as written; several definitions may have the same one.
    pub name: String,
    /// Where the name is declared.
    pub span: Span,
    /// Its type, in which every variable is universally quantified.
    pub ty: TypeId,
    /// Where its value comes from.
    pub body: Body,
    /// Whether it is part of the library.
    pub in_library: bool,
}

/// Where the value of a [`Definition`] comes from.
#[derive(Debug)]
pub enum Body {
    /// `let`, `class`, or a parameter that an `include` binds.
    Value(Expr),
    /// `letrec` or `classrec`: a lambda that may mention its own definition.
    Recursive(Expr),
    /// The configuration.
    Parameter,
    /// Nowhere: a parameter that its `include` does not bind. `main` does not depend on it.
    Unbound,
}

/// An `input`, `output` or `internal` declaration.
#[derive(Debug)]
pub struct Message {
    /// The `m` of `m'base`.
    pub name: String,
    /// Where the name is declared.
    pub span: Span,
    /// Which of the three declarations it is.
    pub direction: Direction,
    /// What marks it on the wire.
    pub header: Header,
    /// The type of its body, which has no variables and holds no function.
    pub body: TypeId,
}

/// The header of a [`Message`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Header {
    /// Its tokens, joined by spaces.
    Literal(String),
    /// The value of a parameter.
    Parameter(GlobalId),
}

/// A claim about the values that a class observes. All its patterns are universally quantified.
#[derive(Debug)]
pub struct Property {
    /// Its name.
    pub name: String,
    /// Where the name is declared.
    pub span: Span,
    /// The class, or a function of `arguments` that gives it.
    pub class: Expr,
    /// The arguments of `class`.
    pub arguments: Vec<Pattern>,
    /// A value that the class observes at an event `e1`.
    pub state: Pattern,
    /// When `body` is claimed to hold.
    pub claim: Claim,
    /// A proposition.
    pub body: Expr,
    /// How many of [`Spec::assumptions`](crate::Spec::assumptions) come before it, and so are its hypotheses.
    pub assumptions: usize,
}

/// When the body of a [`Property`] is claimed to hold.
#[derive(Debug)]
pub enum Claim {
    /// Always.
    Invariant,
    /// For every later value; also `consistency`.
    Ordering {
        /// A value observed at a strictly later event `e2` of the same location.
        later: Pattern,
    },
    /// For every later value, if `input` observes a value that meets the condition in between.
    Progress {
        /// As for [`Claim::Ordering`].
        later: Pattern,
        /// What `input` observes.
        value: Pattern,
        /// A class.
        input: Expr,
        /// The state before that event, and a proposition.
        condition: Option<(Pattern, Expr)>,
    },
    /// For every later value, if `input` observes a value at `e1`.
    Memory {
        /// As for [`Claim::Ordering`].
        later: Pattern,
        /// What `input` observes.
        value: Pattern,
        /// A class.
        input: Expr,
    },
}

/// A constant without parts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Literal {
    /// `()`.
    Unit,
    /// `true` or `false`.
    Bool(bool),
    /// An integer.
    Int(BigInt),
    /// A token.
    Tok(String),
    /// A location, which only a configuration can write.
    Loc(String),
}

/// A pattern with its type. Outside [`ExprKind::Case`], every pattern matches every value.
#[derive(Clone, Debug)]
pub struct Pattern {
    /// What it matches.
    pub kind: PatternKind,
    /// The type of what it matches.
    pub ty: TypeId,
}

/// The forms of [`Pattern`].
#[derive(Clone, Debug)]
pub enum PatternKind {
    /// `_` or `()`.
    Wildcard,
    /// A name.
    Bind(LocalId),
    /// Exactly this value.
    Literal(Literal),
    /// `(first, second)`.
    Pair(Box<Pattern>, Box<Pattern>),
    /// `inl p`.
    Inl(Box<Pattern>),
    /// `inr p`.
    Inr(Box<Pattern>),
    /// `[]`.
    Nil,
    /// `head . tail`.
    Cons(Box<Pattern>, Box<Pattern>),
}

/// An expression with its type.
#[derive(Debug)]
pub struct Expr {
    /// What it computes.
    pub kind: ExprKind,
    /// Its type at this place.
    pub ty: TypeId,
    /// Where it is written.
    pub span: Span,
}

/// The forms of [`Expr`].
#[derive(Debug)]
pub enum ExprKind {
    /// A constant.
    Literal(Literal),
    /// A name that a pattern binds.
    Local(LocalId),
    /// A top-level name.
    Global(GlobalId),
    /// A built-in value or curried function.
    Primitive(Primitive),
    /// `::T`, whose type remembers `T` and whose value says nothing.
    TypeArgument,
    /// `(first, second)`.
    Pair(Box<Expr>, Box<Expr>),
    /// `[a; b]`.
    List(Vec<Expr>),
    /// `{a; b}`.
    Bag(Vec<Expr>),
    /// A curried function of one or more parameters.
    Lambda(Vec<Pattern>, Box<Expr>),
    /// A function given one or more arguments in turn.
    Apply(Box<Expr>, Vec<Expr>),
    /// `let pattern = value in body`.
    Let(Pattern, Box<Expr>, Box<Expr>),
    /// `letrec name = lambda in body`.
    LetRec(LocalId, Box<Expr>, Box<Expr>),
    /// `if condition then consequent else alternative`.
    If(Box<[Expr; 3]>),
    /// The first arm that matches. It is a fault if none does.
    Case(Box<Expr>, Vec<(Pattern, Expr)>),
    /// An event class, with its operands in the order that [`Combinator`] gives.
    Class(Combinator, Vec<Expr>),
    /// Two propositions joined.
    Connective(Connective, Box<Expr>, Box<Expr>),
    /// A proposition about all values of the patterns' types, or about some.
    Quantified(Quantifier, Vec<Pattern>, Box<Expr>),
    /// `class observes value @ event`.
    Observes(Box<[Expr; 3]>),
}

/// The ways to make an event class. Each comment shows the operands in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Combinator {
    /// `m'base`.
    Base(MessageId),
    /// `m'from`.
    From(MessageId),
    /// `Null`.
    Null,
    /// `f o (X1, ..., Xn)`, then `g` if it feeds back.
    Compose(Composition),
    /// `X1 || ... || Xn`.
    Parallel,
    /// `X >>= F`.
    Spawn,
    /// `X until Y`.
    Until,
    /// `Once(X)`.
    Once,
    /// `Output(f)`.
    Output,
    /// `OnLoc(F)`.
    OnLoc,
    /// `X @ locations`.
    At,
    /// `State(initial, t1, X1, ..., tn, Xn)`.
    State,
    /// `Memory(initial, t1, X1, ..., tn, Xn)`.
    Memory,
    /// `Prior(X)`.
    Prior,
    /// `X ? g`.
    Default,
    /// `X ?? Y`.
    OrElse,
    /// `Skip(X)`.
    Skip,
}

/// The kinds of [`Combinator::Compose`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Composition {
    /// `oo` or `O`: the function takes each input's whole bag, not one value from each.
    pub whole_bags: bool,
    /// The last input is `Prior(self) ? g`, and the last operand is `g`.
    pub feeds_back: bool,
}

/// A binary operator on propositions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Connective {
    /// `/\`.
    And,
    /// `\/`.
    Or,
    /// `=>`.
    Implies,
    /// `<=>`.
    Iff,
}

/// A binder in a proposition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantifier {
    /// `forall`.
    Forall,
    /// `exists`.
    Exists,
}

impl Combinator {
    /// How many arguments the combinator gives its operand number `index` out of `count`; 0 for an
    /// operand that is not a function.
    pub fn operand_arity(self, index: usize, count: usize) -> usize {
        match (self, index) {
            (Self::Compose(_), 0) => count,
            (Self::Compose(composition), _) => {
                usize::from(composition.feeds_back && index == count - 1)
            }
            (Self::Output | Self::OnLoc | Self::State | Self::Memory, 0)
            | (Self::Spawn | Self::Default, 1) => 1,
            (Self::State | Self::Memory, _) if index % 2 == 1 => 3,
            _ => 0,
        }
    }
}

impl Expr {
    /// The expressions directly inside this one, in the order in which they are written.
    pub fn children(&self) -> Vec<&Expr> {
        match &self.kind {
            ExprKind::Literal(_)
            | ExprKind::Local(_)
            | ExprKind::Global(_)
            | ExprKind::Primitive(_)
            | ExprKind::TypeArgument => Vec::new(),
            ExprKind::Pair(a, b)
            | ExprKind::Let(_, a, b)
            | ExprKind::LetRec(_, a, b)
            | ExprKind::Connective(_, a, b) => vec![a, b],
            ExprKind::List(items) | ExprKind::Bag(items) | ExprKind::Class(_, items) => {
                items.iter().collect()
            }
            ExprKind::Lambda(_, body) | ExprKind::Quantified(_, _, body) => vec![body],
            ExprKind::Apply(function, arguments) => {
                std::iter::once(&**function).chain(arguments).collect()
            }
            ExprKind::If(parts) | ExprKind::Observes(parts) => parts.iter().collect(),
            ExprKind::Case(subject, arms) => std::iter::once(&**subject)
                .chain(arms.iter().map(|(_, arm)| arm))
                .collect(),
        }
    }

    /// This expression and all those inside it, outermost first.
    pub fn descendants(&self) -> impl Iterator<Item = &Expr> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let next = pending.pop()?;
            pending.extend(next.children().into_iter().rev());
            Some(next)
        })
    }
}

impl Body {
    /// The defining expression, unless this is a parameter.
    pub fn expr(&self) -> Option<&Expr> {
        match self {
            Self::Value(expr) | Self::Recursive(expr) => Some(expr),
            Self::Parameter | Self::Unbound => None,
        }
    }
}

impl Literal {
    /// Its type.
    pub fn constructor(&self) -> Constructor {
        match self {
            Self::Unit => Constructor::Unit,
            Self::Bool(_) => Constructor::Bool,
            Self::Int(_) => Constructor::Int,
            Self::Tok(_) => Constructor::Tok,
            Self::Loc(_) => Constructor::Loc,
        }
    }
}

impl Pattern {
    /// This pattern and all those inside it, from left to right.
    fn parts(&self) -> impl Iterator<Item = &PatternKind> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let next = &pending.pop()?.kind;
            match next {
                PatternKind::Pair(first, second) | PatternKind::Cons(first, second) => {
                    pending.extend([&**second, first])
                }
                PatternKind::Inl(inner) | PatternKind::Inr(inner) => pending.push(inner),
                PatternKind::Wildcard
                | PatternKind::Bind(_)
                | PatternKind::Literal(_)
                | PatternKind::Nil => {}
            }
            Some(next)
        })
    }

    /// The names that it binds.
    pub fn locals(&self) -> impl Iterator<Item = LocalId> {
        self.parts().filter_map(|part| {
            if let PatternKind::Bind(local) = part {
                Some(*local)
            } else {
                None
            }
        })
    }

    /// Whether it matches every value of its type.
    pub fn is_total(&self) -> bool {
        self.parts().all(|part| {
            matches!(
                part,
                PatternKind::Wildcard | PatternKind::Bind(_) | PatternKind::Pair(..)
            )
        })
    }
}
