//! The operators that no library defines.

use bisim_ir::text::parse_integer;
use bisim_ir::{Expr, Kind, Prim, Value};

use super::functions::Callee;
use super::known::{Known, Side};
use super::problem::{Problem, Result};
use super::term::{Subterm, Term, shape, unescape};
use super::unfold::{Meaning, Scope, Unfolder};
use crate::config::MAX_DIGITS;

/// Programs pass types around and never look at them, so each is the unit.
const TYPES: [&str; 25] = [
    "atom",
    "bar",
    "base",
    "dep-isect",
    "equal",
    "function",
    "int",
    "isect",
    "less_than",
    "mono",
    "object",
    "product",
    "quotient",
    "rec",
    "rfunction",
    "set",
    "sqequal",
    "sqle",
    "subtype_rel",
    "tunion",
    "union",
    "universe",
    "value-type",
    "valueall-type",
    "void",
];

#[derive(Clone, Copy)]
enum Primitive {
    Lambda,
    Apply,
    Fix,
    Let,
    Spread,
    Decide,
    Compare(Prim),
    Is(Kind),
    Operation(Operation),
}

/// A primitive that evaluates all its subterms.
#[derive(Clone, Copy)]
enum Operation {
    Axiom,
    Ycomb,
    Number,
    Token,
    Bottom,
    Pair,
    Inject(Side),
    Arithmetic(Prim),
    Minus,
    Remainder,
}

/// A primitive, and how many variables each of its subterms binds.
fn primitive(operator: &str) -> Option<(Primitive, &'static [usize])> {
    let operation = |operation, operands| (Primitive::Operation(operation), &[0, 0][..operands]);
    let is = |kind| (Primitive::Is(kind), &[0; 3][..]);
    Some(match operator {
        "lambda" => (Primitive::Lambda, &[1]),
        "apply" => (Primitive::Apply, &[0, 0]),
        "fix" => (Primitive::Fix, &[0]),
        "callbyvalue" | "callbyvalueall" => (Primitive::Let, &[0, 1]),
        "spread" => (Primitive::Spread, &[0, 2]),
        "decide" => (Primitive::Decide, &[0, 1, 1]),
        "less" => (Primitive::Compare(Prim::Lt), &[0; 4]),
        "int_eq" | "atom_eq" => (Primitive::Compare(Prim::Eq), &[0; 4]),
        "isaxiom" => is(Kind::Unit),
        "isint" => is(Kind::Int),
        "isatom" => is(Kind::Tok),
        "isatom2" => is(Kind::Loc),
        "ispair" => is(Kind::Pair),
        "isinl" => is(Kind::Inl),
        "isinr" => is(Kind::Inr),
        "axiom" => operation(Operation::Axiom, 0),
        "ycomb" => operation(Operation::Ycomb, 0),
        "natural_number" => operation(Operation::Number, 0),
        "token" => operation(Operation::Token, 0),
        "bottom" => operation(Operation::Bottom, 0),
        "pair" => operation(Operation::Pair, 2),
        "inl" => operation(Operation::Inject(Side::Left), 1),
        "inr" => operation(Operation::Inject(Side::Right), 1),
        "add" => operation(Operation::Arithmetic(Prim::Add), 2),
        "subtract" => operation(Operation::Arithmetic(Prim::Sub), 2),
        "multiply" => operation(Operation::Arithmetic(Prim::Mul), 2),
        "divide" => operation(Operation::Arithmetic(Prim::Div), 2),
        "minus" => operation(Operation::Minus, 1),
        "remainder" => operation(Operation::Remainder, 2),
        _ => return None,
    })
}

impl<'a> Unfolder<'a> {
    /// Evaluates a term that is no variable.
    pub fn operator(
        &mut self,
        term: &'a Term<'a>,
        scope: Scope,
        mut arguments: Vec<Meaning<'a>>,
    ) -> Result<Known> {
        let Some((primitive, binders)) = primitive(term.operator) else {
            if TYPES.contains(&term.operator) && !self.is_defined(term.operator)? {
                let unit = self.constant(Value::unit());
                return self.apply(unit, arguments);
            }
            return self.unfold(term, scope, arguments);
        };
        if !term.binder_counts().eq(binders.iter().copied()) {
            let (wanted, found) = (shape(binders.iter().copied()), shape(term.binder_counts()));
            return Err(Problem::new(
                format!(
                    "the subterms of `{}` must bind {wanted} variables, not {found}",
                    term.operator
                ),
                term.at,
            ));
        }
        let parts = &term.subterms[..];
        let value =
            |this: &mut Self, index: usize| this.evaluate(&parts[index].body, scope, Vec::new());
        match primitive {
            Primitive::Lambda => self.lambda(&parts[0], scope, arguments),
            Primitive::Apply => {
                arguments.push(self.argument(&parts[1], scope)?);
                self.evaluate(&parts[0].body, scope, arguments)
            }
            Primitive::Fix => {
                let generator = value(self, 0)?;
                self.fix(generator, arguments)
            }
            Primitive::Let => {
                let bound = value(self, 0)?;
                self.enter(&parts[1], scope, &[bound], arguments)
            }
            Primitive::Spread => {
                let pair = value(self, 0)?;
                let halves = self.halves(pair, [parts[1].binders[0], parts[1].binders[1]])?;
                self.enter(&parts[1], scope, &halves, arguments)
            }
            Primitive::Decide => {
                let subject = value(self, 0)?;
                let sides = [&parts[1], &parts[2]];
                let hints = sides.map(|side| side.binders[0]);
                self.decide(subject, hints, |this, side, contents| {
                    this.enter(sides[side as usize], scope, &[contents], arguments.clone())
                })
            }
            Primitive::Compare(prim) => {
                let operands = [value(self, 0)?, value(self, 1)?];
                let test = self.prim(prim, &operands)?;
                self.branch(test, &parts[2..], scope, &arguments)
            }
            Primitive::Is(kind) => {
                let subject = value(self, 0)?;
                if let Some(answer) = self.has_kind(subject, kind) {
                    return self.evaluate(
                        &parts[if answer { 1 } else { 2 }].body,
                        scope,
                        arguments,
                    );
                }
                let test = self.prim(Prim::Is(kind), &[subject])?;
                self.branch(test, &parts[1..], scope, &arguments)
            }
            Primitive::Operation(operation) => {
                let operands = (0..parts.len())
                    .map(|index| value(self, index))
                    .collect::<Result<Vec<_>>>()?;
                let result = self.operation(operation, &operands, term, scope)?;
                self.apply(result, arguments)
            }
        }
    }

    /// Takes an injection apart. `arm` gives the result for one side.
    pub fn decide(
        &mut self,
        subject: Known,
        hints: [&str; 2],
        mut arm: impl FnMut(&mut Self, Side, Known) -> Result<Known>,
    ) -> Result<Known> {
        if let Some((side, contents)) = self.injection(subject) {
            return arm(self, side, contents);
        }
        let subject = self.operand(subject)?;
        let mut side = |side: Side| {
            let (var, contents) = self.unknown(hints[side as usize]);
            Ok((var, self.block(|this| arm(this, side, contents))?))
        };
        let case = Expr::case(subject, side(Side::Left)?, side(Side::Right)?);
        Ok(self.emit("decided", case))
    }

    fn branch(
        &mut self,
        test: Expr,
        branches: &'a [Subterm<'a>],
        scope: Scope,
        arguments: &[Meaning<'a>],
    ) -> Result<Known> {
        let mut branch = |index: usize| {
            self.block(|this| this.evaluate(&branches[index].body, scope, arguments.to_vec()))
        };
        let choice = Expr::branch(test, branch(0)?, branch(1)?);
        Ok(self.emit("chosen", choice))
    }

    fn operation(
        &mut self,
        operation: Operation,
        operands: &[Known],
        term: &'a Term<'a>,
        scope: Scope,
    ) -> Result<Known> {
        let expr = match operation {
            Operation::Axiom => return Ok(self.constant(Value::unit())),
            Operation::Ycomb => return Ok(self.callee(Callee::Fix)),
            Operation::Number | Operation::Token => return self.literal(operation, term, scope),
            Operation::Pair => return Ok(self.pair(operands[0], operands[1])),
            Operation::Inject(side) => return Ok(self.inject(side, operands[0])),
            Operation::Bottom => Expr::Fault("`bottom` has no value".into()),
            Operation::Arithmetic(prim) => self.prim(prim, operands)?,
            Operation::Minus => Expr::prim(
                Prim::Sub,
                [Value::int(0).into(), self.operand(operands[0])?],
            ),
            Operation::Remainder => {
                remainder(self.operand(operands[0])?, self.operand(operands[1])?)
            }
        };
        Ok(self.emit(term.operator, expr))
    }

    fn literal(&mut self, operation: Operation, term: &'a Term<'a>, scope: Scope) -> Result<Known> {
        let [parameter] = term.parameters[..] else {
            return Err(Problem::new(
                format!("`{}` takes exactly one parameter", term.operator),
                term.at,
            ));
        };
        let parameter = self.resolve(parameter, scope);
        self.spend(parameter.value.len() / 64)?;
        let text = unescape(parameter.value);
        let value = match operation {
            Operation::Token if parameter.kind == "ut2" => Value::loc(&text),
            Operation::Token => Value::tok(&text),
            _ => match (text.len() <= MAX_DIGITS).then(|| parse_integer(&text)) {
                Some(Ok(number)) => Value::big_int(&number),
                _ => {
                    return Err(Problem::new(
                        format!("expected a decimal number of at most {MAX_DIGITS} digits"),
                        term.at,
                    ));
                }
            },
        };
        Ok(self.constant(value))
    }
}

/// Nuprl's remainder has the sign of the dividend. Both operands are variables or constants.
fn remainder(dividend: Expr, divisor: Expr) -> Expr {
    let zero = || Expr::from(Value::int(0));
    let negative = |number: &Expr| Expr::prim(Prim::Lt, [number.clone(), zero()]);
    let negated = Expr::prim(Prim::Sub, [zero(), divisor.clone()]);
    let signs_agree = Expr::prim(Prim::Eq, [negative(&dividend), negative(&divisor)]);
    Expr::prim(
        Prim::Mod,
        [dividend, Expr::branch(signs_agree, divisor, negated)],
    )
}
