//! Translates the primitives. A partial one tests its operand, and faults with the place of its use.

use bisim_ir::{Expr, Kind, Prim, Value};

use super::Lowerer;
use super::expressions::pair;
use super::functions::{Head, Operand};
use crate::source::Span;
use crate::typed::{DataCase, Primitive, Sending, TypeDefinition};

fn zero() -> Expr {
    Value::int(0).into()
}

fn is_positive_constant(expr: &Expr) -> bool {
    matches!(expr, Expr::Const(value) if *value > Value::int(0))
}

impl<'c> Lowerer<'c> {
    pub(super) fn primitive(&mut self, primitive: Primitive, span: Span) -> Operand<'c> {
        match primitive.arity() {
            0 => self.operate(primitive, Vec::new(), span).into(),
            _ => Operand {
                head: Head::Primitive(primitive, span),
                given: Vec::new(),
            },
        }
    }

    /// `primitive` with all its `operands`.
    pub(super) fn operate(
        &mut self,
        primitive: Primitive,
        operands: Vec<Expr>,
        span: Span,
    ) -> Expr {
        let mut operands = operands.into_iter();
        let mut next = || operands.next().expect("the primitive has all its operands");
        match primitive {
            Primitive::Core(prim) => Expr::prim(prim, operands),
            Primitive::Rotated(prim) => {
                Expr::prim(prim, operands.next_back().into_iter().chain(operands))
            }
            Primitive::NotEqual => Expr::prim(Prim::Not, [Expr::prim(Prim::Eq, operands)]),
            Primitive::Negate => Expr::prim(Prim::Sub, [zero(), next()]),
            Primitive::Divide => self.division(Prim::Div, next(), next(), span),
            Primitive::Modulus => self.division(Prim::Mod, next(), next(), span),
            Primitive::Identity => next(),
            Primitive::Decider => Expr::unit(),
            Primitive::OutLeft => self.on_side(
                next(),
                true,
                |_, contents| contents,
                self.fault(span, "`outl` of an `inr`"),
            ),
            Primitive::OutRight => self.on_side(
                next(),
                false,
                |_, contents| contents,
                self.fault(span, "`outr` of an `inl`"),
            ),
            Primitive::Head => self.head(next(), span, "`hd` of an empty list"),
            Primitive::Last => {
                let cell = self.call_library("last-cell'", operands);
                self.head(cell, span, "`last` of an empty list")
            }
            Primitive::Select => {
                let rest = self.call_library("drop'", operands);
                self.head(rest, span, "`select` past the end of a list")
            }
            Primitive::EmptySet => Value::set([]).into(),
            Primitive::EmptyMap => Value::map([]).into(),
            Primitive::Construct(case) | Primitive::Is(case) | Primitive::Get(case)
                if !self.has_room(case.index, span) =>
            {
                Expr::unit()
            }
            Primitive::Construct(case) => {
                let value = self.atom(next(), "contents");
                path(case).rev().fold(value, |value, is_left| {
                    Expr::prim(if is_left { Prim::Inl } else { Prim::Inr }, [value])
                })
            }
            Primitive::Is(case) => {
                let value = self.atom(next(), "subject");
                self.descend(
                    value,
                    &mut path(case),
                    &|_| Value::bool(true).into(),
                    &Value::bool(false).into(),
                )
            }
            Primitive::Get(case) => {
                let TypeDefinition::Data(cases) =
                    &self.configured.spec.types.named(case.data).definition
                else {
                    unreachable!("only a `data` type has cases")
                };
                let fault = self.fault(
                    span,
                    &format!("`get_{}` of another case", cases[case.index].0),
                );
                self.descend(next(), &mut path(case), &|contents| contents, &fault)
            }
            Primitive::Message(message) => pair(Value::tok(&self.header(message)).into(), next()),
            Primitive::Directed => pair(next(), pair(next(), next())),
            Primitive::Send(Sending {
                message,
                is_broadcast,
                is_delayed,
            }) => {
                let (delay, to) = (if is_delayed { next() } else { zero() }, next());
                let parts = vec![
                    delay,
                    to,
                    self.operate(Primitive::Message(message), vec![next()], span),
                ];
                if is_broadcast {
                    self.call_library("broadcast'", parts)
                } else {
                    self.operate(Primitive::Directed, parts, span)
                }
            }
            Primitive::Assert | Primitive::Not | Primitive::Before | Primitive::LocallyBefore => {
                operands.for_each(|operand| drop(self.atom(operand, "unused")));
                Expr::unit()
            }
            Primitive::Location => self.fault(span, "`location` has a meaning only in a property"),
        }
    }

    fn call_library(&mut self, name: &str, arguments: impl IntoIterator<Item = Expr>) -> Expr {
        let function = self.library(name);
        self.call(function, arguments)
    }

    fn division(&mut self, prim: Prim, dividend: Expr, divisor: Expr, span: Span) -> Expr {
        if is_positive_constant(&divisor) {
            return Expr::prim(prim, [dividend, divisor]);
        }
        let (dividend, divisor) = (
            self.atom(dividend, "dividend"),
            self.atom(divisor, "divisor"),
        );
        let negated = Expr::prim(Prim::Sub, [zero(), divisor.clone()]);
        let by_negative = if prim == Prim::Mod {
            negated
        } else {
            divisor.clone()
        };
        let unusual = Expr::branch(
            Expr::prim(Prim::Eq, [divisor.clone(), zero()]),
            self.fault(span, "division by zero"),
            Expr::prim(prim, [dividend.clone(), by_negative]),
        );
        Expr::branch(
            Expr::prim(Prim::Lt, [zero(), divisor.clone()]),
            Expr::prim(prim, [dividend, divisor]),
            unusual,
        )
    }

    fn head(&mut self, list: Expr, span: Span, cause: &str) -> Expr {
        let list = self.atom(list, "list");
        Expr::branch(
            Expr::prim(Prim::Is(Kind::Unit), [list.clone()]),
            self.fault(span, cause),
            Expr::prim(Prim::Fst, [list]),
        )
    }

    /// `found` of what lies at the end of `sides` in `value`, and else `otherwise`.
    fn descend(
        &mut self,
        value: Expr,
        sides: &mut dyn Iterator<Item = bool>,
        found: &dyn Fn(Expr) -> Expr,
        otherwise: &Expr,
    ) -> Expr {
        match sides.next() {
            None => found(value),
            Some(is_left) => self.on_side(
                value,
                is_left,
                |lowerer, inner| lowerer.descend(inner, sides, found, otherwise),
                otherwise.clone(),
            ),
        }
    }
}

/// The injections around the contents of a case, outermost first, with `true` for `inl`.
fn path(case: DataCase) -> impl DoubleEndedIterator<Item = bool> {
    std::iter::repeat_n(false, case.index).chain((case.index + 1 < case.cases).then_some(true))
}
