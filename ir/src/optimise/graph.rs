//! The form that the passes work on: functions of basic blocks, in static single assignment.

use std::ops::{Index, IndexMut};
use std::rc::Rc;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::value::View;
use crate::{Combinator, Prim, Type, Value};

/// No pass iterates over one of these, so their seeds cannot show in a result.
pub(super) type Map<K, V> = foldhash::HashMap<K, V>;
pub(super) type Set<K> = foldhash::HashSet<K>;

/// A constant of more bytes is never taken apart, and is written only once.
const LARGE_CONSTANT: usize = 2048;

/// Runs one level of a recursion whose depth the verifier does not bound.
pub(super) fn deeper<R>(level: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(1 << 20, 32 << 20, level)
}

/// A value: a constant, or a variable. Equal constants have one `Id`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Id(u32);

impl Id {
    pub const UNIT: Self = Self(0);
    pub const FALSE: Self = Self(1);
    pub const TRUE: Self = Self(2);

    pub fn bool(value: bool) -> Self {
        if value { Self::TRUE } else { Self::FALSE }
    }

    pub fn as_bool(self) -> Option<bool> {
        matches!(self, Self::TRUE | Self::FALSE).then_some(self == Self::TRUE)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

pub(super) type Ids = SmallVec<[Id; 4]>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operator {
    Prim(Prim),
    Class(Combinator),
    /// The function is the first operand.
    Call,
    /// Whether an injection is `inl`. Faults on anything else.
    IsLeft,
    /// The contents of what is known to be an injection.
    Contents,
}

impl From<Prim> for Operator {
    fn from(prim: Prim) -> Self {
        Self::Prim(prim)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Op {
    pub operator: Operator,
    pub operands: Ids,
}

impl Op {
    pub fn new(operator: impl Into<Operator>, operands: &[Id]) -> Self {
        Self {
            operator: operator.into(),
            operands: operands.into(),
        }
    }

    pub fn call(function: Id, arguments: &[Id]) -> Self {
        let mut op = Self::new(Operator::Call, &[function]);
        op.operands.extend_from_slice(arguments);
        op
    }

    /// Whether it gives a result whatever its operands are.
    pub fn is_total(&self, typed: bool) -> bool {
        use Prim::{Div, Inl, Inr, Is, IsData, IsRecord, Mod, Pair, Record};
        match self.operator {
            Operator::Call | Operator::Prim(Div | Mod) => false,
            Operator::Class(_)
            | Operator::Contents
            | Operator::Prim(Pair | Inl | Inr | Record(_) | Is(_) | IsData | IsRecord(_)) => true,
            _ => typed,
        }
    }
}

#[derive(Clone)]
pub(super) enum Def {
    /// A parameter, or a function whose body is not finished.
    Opaque,
    Constant(Value),
    Op(Op),
    Function(Rc<Function>),
}

/// How often a value occurs, and how often as the function of a call.
#[derive(Clone, Copy, Default)]
pub(super) struct Uses {
    pub all: u32,
    pub calls: u32,
}

#[derive(Clone)]
pub(super) struct Node {
    pub def: Def,
    pub hint: Option<Arc<str>>,
    /// For the body of a message and its parts, the type that the host has checked.
    pub ty: Option<Arc<Type>>,
    /// Computing it ends without a fault, so it may be dropped or put off.
    pub total: bool,
    /// In scope everywhere after its definition.
    pub global: bool,
    /// Set when the function that defines it is finished.
    pub uses: Uses,
}

#[derive(Clone)]
pub(super) enum Statement {
    Value(Id),
    /// Functions that see each other.
    Rec(Vec<Id>),
}

impl Statement {
    pub fn ids(&self) -> &[Id] {
        match self {
            Self::Value(id) => std::slice::from_ref(id),
            Self::Rec(ids) => ids,
        }
    }
}

/// How a block ends. A call whose result is returned at once is a tail call.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) enum End {
    /// The block is still being written.
    #[default]
    Open,
    Return(Id),
    Jump(usize, Ids),
    /// Its targets have no parameters.
    If(Id, [usize; 2]),
    Fault(Arc<str>),
}

impl End {
    pub fn targets(&self) -> &[usize] {
        match self {
            Self::Jump(target, _) => std::slice::from_ref(target),
            Self::If(_, targets) => targets,
            _ => &[],
        }
    }

    pub fn targets_mut(&mut self) -> &mut [usize] {
        match self {
            Self::Jump(target, _) => std::slice::from_mut(target),
            Self::If(_, targets) => targets,
            _ => &mut [],
        }
    }

    pub fn operands(&self) -> &[Id] {
        match self {
            Self::Return(id) | Self::If(id, _) => std::slice::from_ref(id),
            Self::Jump(_, arguments) => arguments,
            _ => &[],
        }
    }

    pub fn operands_mut(&mut self) -> &mut [Id] {
        match self {
            Self::Return(id) | Self::If(id, _) => std::slice::from_mut(id),
            Self::Jump(_, arguments) => arguments,
            _ => &mut [],
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Block {
    pub params: Vec<Id>,
    pub statements: Vec<Statement>,
    pub end: End,
    /// The nearest block on every path to this one. Set by `order`, as the next two are.
    pub dominator: usize,
    /// The blocks that lead here.
    pub sources: SmallVec<[usize; 2]>,
    /// For the head of a loop, the first block after the loop.
    pub loop_end: Option<usize>,
}

impl Block {
    pub fn defined(&self) -> impl Iterator<Item = Id> {
        self.statements
            .iter()
            .flat_map(|statement| statement.ids().iter().copied())
    }
}

/// How readily calls of a function are replaced by its body.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Inlining {
    Never,
    #[default]
    Normal,
    Eager,
}

/// A finished function. The globals and `main` are one too, of a single block.
#[derive(Clone, Default)]
pub(super) struct Function {
    pub params: Vec<Id>,
    /// The entry comes first, every edge but those that close loops goes forward, and loops are contiguous.
    pub blocks: Vec<Block>,
    /// The variables that it takes from outside.
    pub free: Vec<(Id, Uses)>,
    /// Its statements and blocks, with those of the functions inside.
    pub size: usize,
    /// Every call with the right number of arguments ends without a fault.
    pub total: bool,
    /// Inlining it would only unroll a recursion.
    pub recursive: bool,
    pub makes_classes: bool,
    pub inlining: Inlining,
}

impl Function {
    /// What it may return.
    pub fn results(&self) -> impl Iterator<Item = Id> {
        self.blocks.iter().filter_map(|block| match block.end {
            End::Return(result) => Some(result),
            _ => None,
        })
    }
}

/// The definition of every value.
pub(super) struct Graph {
    nodes: Vec<Node>,
    constants: Map<Value, Id>,
    pub typed: bool,
}

impl Graph {
    pub fn new(typed: bool) -> Self {
        let mut graph = Self {
            nodes: Vec::new(),
            constants: Map::default(),
            typed,
        };
        for value in [Value::unit(), Value::bool(false), Value::bool(true)] {
            graph.constant(value);
        }
        graph
    }

    pub fn add(&mut self, node: Node) -> Id {
        let index = u32::try_from(self.nodes.len()).expect("memory runs out before 2^32 values");
        self.nodes.push(node);
        Id(index)
    }

    fn define(&mut self, def: Def, hint: Option<Arc<str>>, total: bool) -> Id {
        let global = matches!(def, Def::Constant(_));
        self.add(Node {
            def,
            hint,
            ty: None,
            total,
            global,
            uses: Uses::default(),
        })
    }

    pub fn variable(&mut self, hint: impl Into<Arc<str>>) -> Id {
        self.define(Def::Opaque, Some(hint.into()), true)
    }

    pub fn temporary(&mut self) -> Id {
        self.define(Def::Opaque, None, true)
    }

    /// A new variable with the name of `model`.
    pub fn variable_like(&mut self, model: Id) -> Id {
        self.define(Def::Opaque, self[model].hint.clone(), true)
    }

    pub fn operation(&mut self, op: Op) -> Id {
        let total = op.is_total(self.typed);
        let ty = match (
            &op.operator,
            op.operands
                .first()
                .and_then(|&whole| self[whole].ty.as_deref()),
        ) {
            (Operator::Prim(Prim::Fst), Some(Type::Pair(half, _)))
            | (Operator::Prim(Prim::Snd), Some(Type::Pair(_, half))) => Some(half.clone()),
            _ => None,
        };
        let id = self.define(Def::Op(op), None, total);
        self[id].ty = ty;
        id
    }

    pub fn constant(&mut self, value: Value) -> Id {
        if let Some(&id) = self.constants.get(&value) {
            return id;
        }
        let id = self.define(Def::Constant(value.clone()), None, true);
        self.constants.insert(value, id);
        id
    }

    /// Gives `id` the name of `model`, unless it has one.
    pub fn name_after(&mut self, id: Id, model: Id) {
        if self[id].hint.is_none() {
            self[id].hint = self[model].hint.clone();
        }
    }

    pub fn is_constant(&self, id: Id) -> bool {
        matches!(self[id].def, Def::Constant(_))
    }

    /// The value of a constant that is not large.
    pub fn value(&self, id: Id) -> Option<&Value> {
        match &self[id].def {
            Def::Constant(value) if value.bytes().len() <= LARGE_CONSTANT => Some(value),
            _ => None,
        }
    }

    pub fn op(&self, id: Id) -> Option<&Op> {
        match &self[id].def {
            Def::Op(op) => Some(op),
            _ => None,
        }
    }

    /// The primitive that computes `id`, and its operands.
    pub fn prim(&self, id: Id) -> Option<(Prim, &[Id])> {
        match self.op(id)? {
            Op {
                operator: Operator::Prim(prim),
                operands,
            } => Some((*prim, operands)),
            _ => None,
        }
    }

    pub fn function(&self, id: Id) -> Option<&Rc<Function>> {
        match &self[id].def {
            Def::Function(function) => Some(function),
            _ => None,
        }
    }

    /// The constructor that made `id`, and its operands.
    pub fn construction(&mut self, id: Id) -> Option<(Prim, Ids)> {
        if let Some((prim, operands)) = self.prim(id) {
            let constructs = matches!(prim, Prim::Pair | Prim::Inl | Prim::Inr | Prim::Record(_));
            return constructs.then(|| (prim, operands.into()));
        }
        let value = self.value(id)?.clone();
        let (prim, parts): (_, &[_]) = match value.view() {
            View::Pair(first, second) => (Prim::Pair, &[first, second]),
            View::Inl(contents) => (Prim::Inl, &[contents]),
            View::Inr(contents) => (Prim::Inr, &[contents]),
            _ => return None,
        };
        Some((
            prim,
            parts
                .iter()
                .map(|part| self.constant(part.to_value()))
                .collect(),
        ))
    }

    pub fn halves(&mut self, id: Id) -> Option<[Id; 2]> {
        match self.construction(id)? {
            (Prim::Pair, halves) => Some([halves[0], halves[1]]),
            _ => None,
        }
    }

    /// Visits what the definition of `id` refers to.
    pub fn for_each_use(&self, id: Id, mut visit: impl FnMut(Id, Uses)) {
        match &self[id].def {
            Def::Op(op) => {
                for (position, &operand) in op.operands.iter().enumerate() {
                    let called = position == 0 && op.operator == Operator::Call;
                    visit(
                        operand,
                        Uses {
                            all: 1,
                            calls: called.into(),
                        },
                    );
                }
            }
            Def::Function(function) => function.free.iter().for_each(|&(id, uses)| visit(id, uses)),
            Def::Opaque | Def::Constant(_) => {}
        }
    }
}

impl Index<Id> for Graph {
    type Output = Node;

    fn index(&self, id: Id) -> &Node {
        &self.nodes[id.index()]
    }
}

impl IndexMut<Id> for Graph {
    fn index_mut(&mut self, id: Id) -> &mut Node {
        &mut self.nodes[id.index()]
    }
}

/// The blocks of a function that is being written.
pub(super) struct Builder {
    pub blocks: Vec<Block>,
    pub current: usize,
}

impl Builder {
    pub fn new() -> Self {
        Self {
            blocks: vec![Block::default()],
            current: 0,
        }
    }

    pub fn block(&mut self, params: Vec<Id>) -> usize {
        self.blocks.push(Block {
            params,
            ..Block::default()
        });
        self.blocks.len() - 1
    }

    pub fn push(&mut self, statement: Statement) {
        self.blocks[self.current].statements.push(statement);
    }

    pub fn emit(&mut self, graph: &mut Graph, op: Op) -> Id {
        let id = graph.operation(op);
        self.push(Statement::Value(id));
        id
    }

    pub fn end(&mut self, end: End) {
        self.blocks[self.current].end = end;
    }

    /// Ends the block with a test, and gives the blocks for true and for false.
    pub fn fork(&mut self, condition: Id) -> [usize; 2] {
        let targets = [self.block(Vec::new()), self.block(Vec::new())];
        self.end(End::If(condition, targets));
        targets
    }
}
