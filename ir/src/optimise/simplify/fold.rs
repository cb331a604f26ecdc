//! What is known of values, and the operations whose results follow from that.

use super::{Simplifier, constants};
use crate::optimise::graph::{Def, Id, Op, Operator, Statement};
use crate::{Kind, Prim, Shape, Type, Value};

/// How far into a value the question whether it is data is followed.
const DATA_DEPTH: usize = 6;

/// The outermost form of a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Plain(Kind),
    Record(Shape),
    /// A function or a class.
    Code,
}

/// What a primitive asks of an operand.
#[derive(Clone, Copy)]
enum Need {
    Anything,
    Data,
    A(Kind),
    /// More than a form can tell.
    More,
}

/// What `prim` asks of its operands, and the kind of its result.
fn signature(prim: Prim) -> (&'static [Need], Option<Kind>) {
    use Kind::{Bag, Bool, Int, Map, Pair, Set, Tok};
    use Need::{A, Anything, Data, More};
    match prim {
        Prim::Add | Prim::Sub | Prim::Mul | Prim::Div | Prim::Mod => (&[A(Int), A(Int)], Some(Int)),
        Prim::Lt | Prim::Le => (&[A(Int), A(Int)], Some(Bool)),
        Prim::Eq => (&[Data, Data], Some(Bool)),
        Prim::Not => (&[A(Bool)], Some(Bool)),
        Prim::Pair => (&[], Some(Pair)),
        Prim::Inl => (&[], Some(Kind::Inl)),
        Prim::Inr => (&[], Some(Kind::Inr)),
        Prim::Fst | Prim::Snd => (&[A(Pair)], None),
        Prim::Is(_) | Prim::IsData | Prim::IsRecord(_) => (&[], Some(Bool)),
        Prim::Record(_) => (&[], None),
        Prim::Field(..) => (&[More], None),
        Prim::Words => (&[A(Tok)], None),
        Prim::Unwords => (&[More], Some(Tok)),
        Prim::BagAdd | Prim::BagRemove => (&[A(Bag), Data], Some(Bag)),
        Prim::BagCount => (&[A(Bag), Data], Some(Int)),
        Prim::BagSize => (&[A(Bag)], Some(Int)),
        Prim::BagAppend => (&[A(Bag), A(Bag)], Some(Bag)),
        Prim::BagOfList => (&[More], Some(Bag)),
        Prim::BagList => (&[A(Bag)], None),
        Prim::SetAdd | Prim::SetRemove => (&[A(Set), Data], Some(Set)),
        Prim::SetHas => (&[A(Set), Data], Some(Bool)),
        Prim::SetSize => (&[A(Set)], Some(Int)),
        Prim::SetList => (&[A(Set)], None),
        Prim::MapPut => (&[A(Map), Data, Anything], Some(Map)),
        Prim::MapRemove => (&[A(Map), Data], Some(Map)),
        Prim::MapGet => (&[A(Map), Data], None),
        Prim::MapSize => (&[A(Map)], Some(Int)),
        Prim::MapList => (&[A(Map)], None),
    }
}

fn kind_of(ty: &Type) -> Option<Kind> {
    match ty {
        Type::Int => Some(Kind::Int),
        Type::Bool => Some(Kind::Bool),
        Type::Pair(..) => Some(Kind::Pair),
        _ => None,
    }
}

impl Simplifier<'_> {
    /// The constant that `id` is known to be in block `at`, or else `id`.
    pub(super) fn refine(&self, at: usize, id: Id) -> Id {
        self.constants.get(&self.drafts, at, &id).unwrap_or(id)
    }

    /// Records what follows in `block` from the outcome of a test.
    pub(super) fn assume(&mut self, block: usize, condition: Id, holds: bool) {
        self.constants.learn(block, condition, Id::bool(holds));
        let Some(op) = self.graph.op(condition) else {
            return;
        };
        let form = match (&op.operator, holds) {
            (Operator::IsLeft, _) => Form::Plain(if holds { Kind::Inl } else { Kind::Inr }),
            (Operator::Prim(Prim::Is(Kind::Unit)), true) => {
                return self.constants.learn(block, op.operands[0], Id::UNIT);
            }
            (&Operator::Prim(Prim::Is(kind)), true) => Form::Plain(kind),
            (&Operator::Prim(Prim::IsRecord(shape)), true) => Form::Record(shape),
            (Operator::Prim(Prim::Eq), true) if self.graph.is_constant(op.operands[1]) => {
                return self.constants.learn(block, op.operands[0], op.operands[1]);
            }
            _ => return,
        };
        self.forms.learn(block, op.operands[0], form);
    }

    pub(super) fn form(&self, at: usize, id: Id) -> Option<Form> {
        let by_definition = match &self.graph[id].def {
            Def::Constant(value) => Some(Form::Plain(value.as_ref().kind())),
            Def::Function(_) => Some(Form::Code),
            Def::Op(op) => match op.operator {
                Operator::Prim(Prim::Record(shape)) => Some(Form::Record(shape)),
                Operator::Prim(prim) => signature(prim).1.map(Form::Plain),
                Operator::Class(_) => Some(Form::Code),
                Operator::IsLeft => Some(Form::Plain(Kind::Bool)),
                _ => None,
            },
            Def::Opaque => None,
        };
        let by_type = || kind_of(self.graph[id].ty.as_deref()?).map(Form::Plain);
        by_definition
            .or_else(by_type)
            .or_else(|| self.forms.get(&self.drafts, at, &id))
    }

    pub(super) fn is_class(&self, id: Id) -> bool {
        self.graph
            .op(id)
            .is_some_and(|op| matches!(op.operator, Operator::Class(_)))
    }

    /// Whether `id` is surely data. The promise of a typed program plays no part.
    pub(super) fn is_data(&self, id: Id) -> bool {
        self.is_data_within(id, DATA_DEPTH)
    }

    fn is_data_within(&self, id: Id, depth: usize) -> bool {
        let parts_are = |parts: &[Id]| {
            depth > 0
                && parts
                    .iter()
                    .all(|&part| self.is_data_within(part, depth - 1))
        };
        match self.graph.prim(id) {
            _ if self.graph.is_constant(id) || self.graph[id].ty.is_some() => true,
            Some((Prim::Words | Prim::BagList | Prim::SetList, _)) => true,
            Some((Prim::Pair | Prim::Inl | Prim::Inr | Prim::Fst | Prim::Snd, parts))
                if parts_are(parts) =>
            {
                true
            }
            _ => matches!(
                self.form(self.current, id),
                Some(Form::Plain(
                    Kind::Unit
                        | Kind::Bool
                        | Kind::Int
                        | Kind::Tok
                        | Kind::Loc
                        | Kind::Bag
                        | Kind::Set
                ))
            ),
        }
    }

    /// The value of `op` in the current block, which gets a statement unless the result is known.
    pub(super) fn emit(&mut self, mut op: Op) -> Id {
        if let Some(result) = self.known_result(self.current, &mut op) {
            return result;
        }
        let total = self.cannot_fault(&op);
        if let (false, Operator::Prim(prim)) = (total, &op.operator) {
            // Whatever comes next runs only if the operands were right.
            for (need, &operand) in signature(*prim).0.iter().zip(&op.operands) {
                match (*prim, *need) {
                    (_, Need::A(kind)) => {
                        self.forms.learn(self.current, operand, Form::Plain(kind))
                    }
                    (Prim::Field(shape, _), _) => {
                        self.forms.learn(self.current, operand, Form::Record(shape))
                    }
                    _ => {}
                }
            }
        }
        let id = self.graph.operation(op.clone());
        self.graph[id].total = total;
        self.push(Statement::Value(id));
        // Sharing a constructor would tie it to a place that comes before both uses.
        if self.graph.construction(id).is_none() {
            self.results.learn(self.current, op, id);
        }
        id
    }

    fn cannot_fault(&self, op: &Op) -> bool {
        let form = |position: usize| self.form(self.current, op.operands[position]);
        let fits = |prim: Prim| {
            signature(prim)
                .0
                .iter()
                .enumerate()
                .all(|(position, need)| match (need, prim) {
                    (Need::Anything, _) => true,
                    (Need::Data, _) => self.is_data(op.operands[position]),
                    (Need::A(kind), _) => form(position) == Some(Form::Plain(*kind)),
                    (Need::More, Prim::Field(shape, _)) => {
                        form(position) == Some(Form::Record(shape))
                    }
                    (Need::More, _) => false,
                })
        };
        op.is_total(self.graph.typed)
            || match op.operator {
                Operator::Prim(prim @ (Prim::Div | Prim::Mod)) => {
                    let divisor = self.graph.value(op.operands[1]);
                    divisor.is_some_and(|divisor| *divisor != Value::int(0))
                        && (self.graph.typed || fits(prim))
                }
                Operator::Prim(prim) => fits(prim),
                Operator::Call => {
                    let function = self.graph.function(op.operands[0]);
                    function.is_some_and(|function| {
                        function.total && function.params.len() + 1 == op.operands.len()
                    })
                }
                _ => false,
            }
    }

    /// The result of `op` in block `at`, if it takes no new statement. May put `op` in a simpler form.
    pub(super) fn known_result(&mut self, at: usize, op: &mut Op) -> Option<Id> {
        if op.operator == Prim::Eq.into() {
            op.operands
                .sort_by_key(|&operand| (self.graph.is_constant(operand), operand));
            if op.operands[1] == Id::UNIT && self.compares_data(at, &op.operands) {
                *op = Op::new(Prim::Is(Kind::Unit), &op.operands[..1]);
            }
        }
        self.evaluate(op)
            .or_else(|| self.deduce(at, op))
            .or_else(|| self.results.get(&self.drafts, at, op))
    }

    fn compares_data(&self, at: usize, operands: &[Id]) -> bool {
        self.graph.typed
            || at == self.current && operands.iter().all(|&operand| self.is_data(operand))
    }

    fn evaluate(&mut self, op: &Op) -> Option<Id> {
        let Operator::Prim(prim) = op.operator else {
            return None;
        };
        let values: Vec<&Value> = op
            .operands
            .iter()
            .map(|&id| self.graph.value(id))
            .collect::<Option<_>>()?;
        let result = constants::evaluate(prim, &values)?;
        Some(self.graph.constant(result))
    }

    fn deduce(&mut self, at: usize, op: &Op) -> Option<Id> {
        let first = *op.operands.first()?;
        let is = |this: &Self, wanted: Form| Some(Id::bool(this.form(at, first)? == wanted));
        let prim = match op.operator {
            Operator::Prim(prim) => prim,
            Operator::IsLeft => {
                let is_injection =
                    matches!(self.form(at, first)?, Form::Plain(Kind::Inl | Kind::Inr));
                return is(self, Form::Plain(Kind::Inl)).filter(|_| is_injection);
            }
            Operator::Contents => {
                return self
                    .part(first, Prim::Inl, 0)
                    .or_else(|| self.part(first, Prim::Inr, 0));
            }
            _ => return None,
        };
        match (prim, &op.operands[1..]) {
            (Prim::Fst, _) => self.part(first, Prim::Pair, 0),
            (Prim::Snd, _) => self.part(first, Prim::Pair, 1),
            (Prim::Field(shape, index), _) => self.part(first, Prim::Record(shape), index.into()),
            (Prim::Is(kind), _) => is(self, Form::Plain(kind)),
            (Prim::IsRecord(shape), _) => is(self, Form::Record(shape)),
            (Prim::IsData, _) => (at == self.current && self.is_data(first)).then_some(Id::TRUE),
            (Prim::Pair, &[second]) => match (self.graph.prim(first)?, self.graph.prim(second)?) {
                ((Prim::Fst, a), (Prim::Snd, b)) if a == b => Some(a[0]),
                _ => None,
            },
            (Prim::Inl | Prim::Inr, _) => {
                let whole = self
                    .graph
                    .op(first)
                    .filter(|op| op.operator == Operator::Contents)?
                    .operands[0];
                (self.form(at, whole) == signature(prim).1.map(Form::Plain)).then_some(whole)
            }
            (Prim::Eq, &[second]) if self.compares_data(at, &op.operands) => {
                if first == second {
                    return Some(Id::TRUE);
                }
                (self.form(at, first)? != self.form(at, second)?).then_some(Id::FALSE)
            }
            (Prim::BagAppend, &[second]) if self.graph.typed => {
                let is_empty = |id| self.graph.value(id) == Some(&Value::bag([]));
                is_empty(first)
                    .then_some(second)
                    .or(is_empty(second).then_some(first))
            }
            _ => None,
        }
    }

    /// An operand of the constructor that made `id`, if it is `constructor`.
    fn part(&mut self, id: Id, constructor: Prim, position: usize) -> Option<Id> {
        match self.graph.prim(id) {
            Some((prim, operands)) => (prim == constructor).then(|| operands[position]),
            None => self
                .graph
                .construction(id)
                .filter(|(prim, _)| *prim == constructor)
                .map(|(_, parts)| parts[position]),
        }
    }
}
