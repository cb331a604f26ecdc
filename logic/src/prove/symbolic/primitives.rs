//! The values and functions that are built into the language.

use bisim_eventml::typed::{MessageId, Primitive};
use bisim_ir::{Kind, Prim};

use super::{Evaluator, Form, Value};
use crate::prove::smt::{CONS, LEFT, NIL, Op, Opaque, RIGHT, Shape, Sort, Symbol, Term};
use crate::prove::{Encoded, Unsupported};

impl Evaluator<'_> {
    /// The result of `primitive`, given all its arguments.
    pub(super) fn primitive(
        &mut self,
        primitive: Primitive,
        arguments: &[Value],
        result: Sort,
    ) -> Encoded<Value> {
        use Primitive::*;
        match (primitive, arguments) {
            (Identity | Assert, &[value]) => return Ok(value),
            (Core(Prim::Fst), &[pair]) => return self.field(0, 0, pair),
            (Core(Prim::Snd), &[pair]) => return self.field(0, 1, pair),
            (Decider, _) => return Ok(self.value(Form::Erased)),
            _ => {}
        }
        let arguments = arguments.iter().map(|value| value.term());
        let mut arguments = arguments.collect::<Encoded<Vec<_>>>()?;
        if let Rotated(_) = primitive {
            arguments.rotate_right(1);
        }
        let zero = self.terms.int(0);
        let term = match (primitive, &arguments[..]) {
            (Core(operation) | Rotated(operation), _) => self.core(operation, arguments, result)?,
            (NotEqual, &[a, b]) => {
                let equal = self.terms.equal(a, b);
                self.terms.not(equal)
            }
            (Not, &[a]) => self.terms.not(a),
            (Negate, &[a]) => self.terms.arithmetic("-", zero, a),
            (Divide | Modulus, &[a, b]) => {
                let is_zero = self.terms.identical(b, zero);
                let is_not_zero = self.terms.not(is_zero);
                self.need(is_not_zero);
                match primitive {
                    Divide => self.terms.floor_quotient(a, b),
                    _ => self.terms.arithmetic("mod", a, b),
                }
            }
            (OutLeft, &[sum]) => self.contents(LEFT, sum),
            (OutRight, &[sum]) => self.contents(RIGHT, sum),
            (Head, &[list]) => self.contents(CONS, list),
            (Get(case), &[value]) => self.contents(case.index, value),
            (Is(case), &[value]) => self.terms.is(case.index, value),
            (Construct(case), _) => self.terms.make(result, case.index, arguments),
            (Last, &[list]) => {
                self.contents(CONS, list);
                self.terms.operation("last", arguments, result)
            }
            (Select, &[index, list]) => {
                self.contents(CONS, list);
                let length = self.terms.operation("length", vec![list], Sort::INT);
                let is_inside = self.terms.arithmetic("<", index, length);
                self.need(is_inside);
                self.terms.operation("select", arguments, result)
            }
            (EmptySet | EmptyMap, _) => self.terms.operation("empty", arguments, result),
            (Message(message), &[body]) => self.message(message, body),
            (Directed, _) => self.terms.operation("directed", arguments, result),
            (Send(sending), &[.., to, body]) => {
                let delay = if sending.is_delayed {
                    arguments[0]
                } else {
                    zero
                };
                let name = if sending.is_broadcast {
                    "broadcast"
                } else {
                    "directed"
                };
                let message = self.message(sending.message, body);
                self.terms.operation(name, vec![delay, to, message], result)
            }
            _ => return Err(Unsupported::new("it speaks of events")),
        };
        Ok(term.into())
    }

    /// The operands are in the IR's order.
    fn core(&mut self, operation: Prim, arguments: Vec<Term>, result: Sort) -> Encoded<Term> {
        use Prim::*;
        let terms = &mut self.terms;
        let name = match (operation, &arguments[..]) {
            (Add, &[a, b]) => return Ok(terms.arithmetic("+", a, b)),
            (Sub, &[a, b]) => return Ok(terms.arithmetic("-", a, b)),
            (Mul, &[a, b]) => return Ok(terms.arithmetic("*", a, b)),
            (Lt, &[a, b]) => return Ok(terms.arithmetic("<", a, b)),
            (Le, &[a, b]) => return Ok(terms.arithmetic("<=", a, b)),
            (Eq, &[a, b]) => return Ok(terms.equal(a, b)),
            (Not, &[a]) => return Ok(terms.not(a)),
            (Pair, &[head, tail]) => return Ok(terms.cons(head, tail)),
            (Inl, _) => return Ok(terms.make(result, LEFT, arguments)),
            (Inr, _) => return Ok(terms.make(result, RIGHT, arguments)),
            (Is(Kind::Inl), &[sum]) => return Ok(terms.is(LEFT, sum)),
            (Is(Kind::Inr), &[sum]) => return Ok(terms.is(RIGHT, sum)),
            (Is(Kind::Unit), &[list]) => return Ok(terms.is(NIL, list)),
            (BagOfList, _) => "bag-of-list",
            (BagList, _) => "bag-to-list",
            (BagSize, _) => "bag-size",
            (BagAppend, _) => "bag-append",
            (BagAdd, _) => "cons-bag",
            (BagCount, _) => "bag-count",
            (BagRemove, _) => "bag-remove",
            (SetAdd, _) => "set-add",
            (SetRemove, _) => "set-remove",
            (SetHas, _) => "set-member",
            (SetSize, _) => "set-size",
            (SetList, _) => "set-to-list",
            (MapPut, _) => "map-put",
            (MapRemove, _) => "map-remove",
            (MapGet, _) => "map-find",
            (MapSize, _) => "map-size",
            (MapList, _) => "map-to-list",
            _ => return Err(Unsupported(format!("{operation:?} has no encoding"))),
        };
        Ok(terms.operation(name, arguments, result))
    }

    /// The first field of `term`, which must be of this case.
    fn contents(&mut self, case: usize, term: Term) -> Term {
        let is_case = self.terms.is(case, term);
        self.need(is_case);
        self.terms.field(case, 0, term)
    }

    fn message(&mut self, message: MessageId, body: Term) -> Term {
        let sort = self.terms.sorts.make(Shape::Opaque(Opaque::Msg));
        self.terms.call(Symbol::Message(message), vec![body], sort)
    }

    pub fn bag(&mut self, sort: Sort, items: &[Term]) -> Term {
        let empty = self.terms.operation("empty", Vec::new(), sort);
        let add = |bag, &item| self.terms.operation("cons-bag", vec![bag, item], sort);
        items.iter().fold(empty, add)
    }

    /// The elements of a bag, each with when it is there, if the bag is written out.
    pub fn spelled_out(&mut self, bag: Term) -> Encoded<Option<Vec<(Term, Term)>>> {
        let (mut pending, mut items) = (vec![(Term::TRUE, bag)], Vec::new());
        while let Some((guard, bag)) = pending.pop() {
            self.spend(16)?;
            let node = self.terms.node(bag);
            match (&node.op, &node.arguments[..]) {
                (Op::If, &[condition, a, b]) => {
                    let denial = self.terms.not(condition);
                    pending.push((self.terms.and([guard, denial]), b));
                    pending.push((self.terms.and([guard, condition]), a));
                }
                (Op::Call(Symbol::Operation(operation)), parts) => match (operation.name, parts) {
                    ("empty", _) => {}
                    ("cons-bag", &[rest, item]) => {
                        items.push((guard, item));
                        pending.push((guard, rest));
                    }
                    ("bag-append", &[a, b]) => pending.extend([(guard, a), (guard, b)]),
                    _ => return Ok(None),
                },
                _ => return Ok(None),
            }
        }
        Ok(Some(items))
    }
}
