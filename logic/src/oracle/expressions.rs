//! The values of expressions.

use std::collections::HashMap;
use std::rc::Rc;

use bisim_eventml::Configured;
use bisim_eventml::typed::{
    Expr, ExprKind, GlobalId, Literal, LocalId, MessageId, Pattern, PatternKind, Primitive,
};
use bisim_ir::Prim;

use super::Answer;
use super::budget::Budget;
use super::classes::{Class, Form};
use super::data::words;
use super::value::{
    Binding, Bound, Builtin, Function, Proposition, Scope, Value, fault, ill_typed,
};

/// Evaluates expressions at one location.
pub struct Evaluator<'a> {
    pub configured: &'a Configured<'a>,
    pub here: Value<'a>,
    pub budget: Budget,
    /// The definitions whose classes are to be [`Form::Named`], each with its number of arguments.
    pub named: HashMap<GlobalId, usize>,
    globals: HashMap<GlobalId, Value<'a>>,
}

/// A value, or the expression in tail position that has it.
enum Next<'a> {
    Done(Value<'a>),
    Evaluate(&'a Expr, Scope<'a>),
}

impl<'a> Evaluator<'a> {
    pub fn new(configured: &'a Configured<'a>, location: &str) -> Self {
        Self {
            configured,
            here: Value::Loc(location.into()),
            budget: Budget::default(),
            named: HashMap::new(),
            globals: HashMap::new(),
        }
    }

    pub fn main(&mut self) -> Answer<Value<'a>> {
        let main = self.configured.spec().main();
        self.global(main.ok_or_else(|| fault("there is no `main`"))?)
    }

    pub fn header(&self, message: MessageId) -> Answer<&'a str> {
        let header = self.configured.header(message).map(|header| &**header);
        header.ok_or_else(|| fault("a message has no header"))
    }

    /// Runs one level of a recursion.
    pub fn nested<T>(&mut self, level: impl FnOnce(&mut Self) -> Answer<T>) -> Answer<T> {
        self.budget.descend()?;
        let result = crate::with_stack(|| level(self));
        self.budget.ascend();
        result
    }

    /// Gives `function` its arguments in turn.
    pub fn call(&mut self, function: &Value<'a>, arguments: &[&Value<'a>]) -> Answer<Value<'a>> {
        arguments
            .iter()
            .try_fold(function.clone(), |function, &argument| {
                self.nested(|this| {
                    let next = this.apply(&function, argument.clone())?;
                    this.finish(next)
                })
            })
    }

    /// Calls a function that gives a Boolean.
    pub fn holds(&mut self, test: &Value<'a>, arguments: &[&Value<'a>]) -> Answer<bool> {
        self.call(test, arguments)?.as_bool()
    }

    pub fn evaluate(&mut self, expr: &'a Expr, scope: &Scope<'a>) -> Answer<Value<'a>> {
        self.nested(|this| this.finish(Next::Evaluate(expr, scope.clone())))
    }

    fn evaluate_all(&mut self, exprs: &'a [Expr], scope: &Scope<'a>) -> Answer<Vec<Value<'a>>> {
        exprs
            .iter()
            .map(|expr| self.evaluate(expr, scope))
            .collect()
    }

    fn finish(&mut self, mut next: Next<'a>) -> Answer<Value<'a>> {
        loop {
            self.budget.spend(1)?;
            match next {
                Next::Done(value) => return Ok(value.settled()),
                Next::Evaluate(expr, scope) => next = self.reduce(expr, scope)?,
            }
        }
    }

    fn reduce(&mut self, expr: &'a Expr, scope: Scope<'a>) -> Answer<Next<'a>> {
        Ok(Next::Done(match &expr.kind {
            ExprKind::Literal(literal) => self.literal(literal)?,
            ExprKind::Local(name) => return self.local(*name, &scope),
            ExprKind::Global(global) => self.global(*global)?,
            ExprKind::Primitive(primitive) => {
                self.builtin(Builtin::Primitive(*primitive), Vec::new())?
            }
            ExprKind::Pair(first, second) => Value::pair(
                self.evaluate(first, &scope)?,
                self.evaluate(second, &scope)?,
            ),
            ExprKind::List(items) => Value::list(self.evaluate_all(items, &scope)?),
            ExprKind::Bag(items) => {
                let items = self.evaluate_all(items, &scope)?;
                self.budget.bag(items)?
            }
            ExprKind::Lambda(parameters, body) => {
                Value::Function(Function::Closure(parameters, body, scope).into())
            }
            ExprKind::Apply(function, arguments) => {
                let mut next = Next::Done(self.evaluate(function, &scope)?);
                for argument in self.evaluate_all(arguments, &scope)? {
                    let function = self.nested(|this| this.finish(next))?;
                    next = self.apply(&function, argument)?;
                }
                return Ok(next);
            }
            ExprKind::Let(pattern, value, body) => {
                let value = self.evaluate(value, &scope)?;
                return Ok(Next::Evaluate(body, self.bind(pattern, &value, scope)?));
            }
            ExprKind::LetRec(name, lambda, body) => {
                return Ok(Next::Evaluate(
                    body,
                    extended(scope, *name, Bound::Recursive(lambda)),
                ));
            }
            ExprKind::If(parts) => {
                let [condition, consequent, alternative] = &**parts;
                let holds = self.evaluate(condition, &scope)?.as_bool()?;
                return Ok(Next::Evaluate(
                    if holds { consequent } else { alternative },
                    scope,
                ));
            }
            ExprKind::Case(subject, arms) => {
                let subject = self.evaluate(subject, &scope)?;
                for (pattern, arm) in arms {
                    let mut inner = scope.clone();
                    if self.matches(pattern, &subject, &mut inner)? {
                        return Ok(Next::Evaluate(arm, inner));
                    }
                }
                return Err(fault("no arm of a `case` matches"));
            }
            ExprKind::Class(combinator, operands) => Class::value(
                Form::Combinator(*combinator),
                self.evaluate_all(operands, &scope)?,
            ),
            ExprKind::TypeArgument => Value::Unit,
            ExprKind::Connective(..) | ExprKind::Quantified(..) | ExprKind::Observes(_) => {
                Value::Proposition(Proposition::Written(expr, scope).into())
            }
        }))
    }

    pub fn literal(&self, literal: &Literal) -> Answer<Value<'a>> {
        let name = |name: &str| self.budget.spend(name.len() / 8).map(|()| Rc::from(name));
        Ok(match literal {
            Literal::Unit => Value::Unit,
            Literal::Bool(truth) => Value::Bool(*truth),
            Literal::Int(number) => {
                self.budget.spend(words(number))?;
                Value::int(number.clone())
            }
            Literal::Tok(text) => Value::Tok(name(text)?),
            Literal::Loc(text) => Value::Loc(name(text)?),
        })
    }

    fn local(&mut self, name: LocalId, mut scope: &Scope<'a>) -> Answer<Next<'a>> {
        let mut passed = 0;
        while let Some(binding) = scope {
            if binding.name == name {
                self.budget.spend(passed / 16)?;
                return match &binding.bound {
                    Bound::Value(value) => self.force(value).map(Next::Done),
                    Bound::Recursive(lambda) => Ok(Next::Evaluate(lambda, scope.clone())),
                };
            }
            scope = &binding.outer;
            passed += 1;
        }
        Err(fault("a name is not bound"))
    }

    pub fn global(&mut self, global: GlobalId) -> Answer<Value<'a>> {
        if let Some(value) = self.globals.get(&global) {
            return Ok(value.clone());
        }
        let definition = &self.configured.spec().definitions()[global.0];
        let value = if definition.in_library {
            self.builtin(Builtin::Library(definition), Vec::new())?
        } else {
            let expr = definition.body.expr().or(self.configured.argument(global));
            self.evaluate(
                expr.ok_or_else(|| fault("a parameter has no value"))?,
                &None,
            )?
        };
        let value = match self.named.get(&global) {
            Some(&arity) => self.builtin(Builtin::Naming(global, arity), vec![value])?,
            None => value,
        };
        self.globals.insert(global, value.clone());
        Ok(value)
    }

    fn apply(&mut self, function: &Value<'a>, argument: Value<'a>) -> Answer<Next<'a>> {
        let Value::Function(function) = function else {
            return Err(ill_typed());
        };
        match &**function {
            Function::Closure(parameters, body, scope) => {
                let (parameter, rest) = parameters.split_first().ok_or_else(ill_typed)?;
                let scope = self.bind(parameter, &argument, scope.clone())?;
                Ok(match rest {
                    [] => Next::Evaluate(body, scope),
                    _ => Next::Done(Value::Function(Function::Closure(rest, body, scope).into())),
                })
            }
            Function::Builtin(builtin, earlier) => {
                let mut arguments = earlier.clone();
                arguments.push(self.force(&argument)?);
                self.builtin(*builtin, arguments).map(Next::Done)
            }
        }
    }

    /// The result of `builtin` if it has all its arguments, and otherwise a function of the others.
    fn builtin(
        &mut self,
        builtin: Builtin<'a>,
        mut arguments: Vec<Value<'a>>,
    ) -> Answer<Value<'a>> {
        match builtin {
            Builtin::Naming(global, arity) if arguments.len() == arity + 1 => {
                let given: Vec<_> = arguments[1..].iter().collect();
                arguments[0] = self.call(&arguments[0], &given)?;
                Ok(Class::value(Form::Named(global), arguments))
            }
            Builtin::Primitive(primitive) if arguments.len() == primitive.arity() => {
                self.settle(builtin, &mut arguments)?;
                self.primitive(primitive, arguments)
            }
            Builtin::Library(definition) if arguments.len() == self.signature(definition).0 => {
                self.settle(builtin, &mut arguments)?;
                self.library(definition, &arguments)
            }
            _ => Ok(Value::Function(
                Function::Builtin(builtin, arguments).into(),
            )),
        }
    }

    /// Leaves a variable among `arguments` only if `builtin` does no more than compare it or pass it on.
    fn settle(&self, builtin: Builtin<'a>, arguments: &mut [Value<'a>]) -> Answer<()> {
        use Prim::{BagCount, Eq, Inl, Inr, Le, Lt, MapGet, SetHas};
        use Primitive::*;
        for argument in arguments {
            if !matches!(argument, Value::Unknown(_)) {
                continue;
            }
            let takes_variables = match builtin {
                Builtin::Primitive(Core(prim) | Rotated(prim)) => {
                    matches!(prim, Eq | Lt | Le | Inl | Inr | SetHas | MapGet | BagCount)
                }
                Builtin::Primitive(Send(sending)) => !sending.is_broadcast,
                Builtin::Primitive(other) => {
                    matches!(other, NotEqual | Identity | Construct(_) | Message(_))
                }
                Builtin::Library(definition) => {
                    let name = definition.name.as_str();
                    name.contains("member") || name == "eqof" || name == "map-get"
                }
                Builtin::Naming(..) => true,
            };
            *argument = match takes_variables {
                true => argument.clone().settled(),
                false => argument.known()?,
            };
        }
        Ok(())
    }

    fn force(&mut self, value: &Value<'a>) -> Answer<Value<'a>> {
        let Value::Postponed(postponed) = value else {
            return Ok(value.clone());
        };
        let (fold, result) = &**postponed;
        if let Some(known) = result.get() {
            return Ok(known.clone());
        }
        let computed = self.nested(|this| this.fold_right(fold))?;
        Ok(result.get_or_init(|| computed).clone())
    }

    /// Matches a pattern that cannot fail.
    pub fn bind(
        &mut self,
        pattern: &Pattern,
        value: &Value<'a>,
        mut scope: Scope<'a>,
    ) -> Answer<Scope<'a>> {
        let matches = self.matches(pattern, value, &mut scope)?;
        matches.then_some(scope).ok_or_else(ill_typed)
    }

    fn matches(
        &mut self,
        pattern: &Pattern,
        value: &Value<'a>,
        scope: &mut Scope<'a>,
    ) -> Answer<bool> {
        self.nested(|this| match (&pattern.kind, value) {
            (PatternKind::Wildcard, _) | (PatternKind::Nil, Value::Unit) => Ok(true),
            (PatternKind::Bind(name), _) => {
                *scope = extended(scope.take(), *name, Bound::Value(value.clone()));
                Ok(true)
            }
            (_, Value::Postponed(_)) => {
                let value = this.force(value)?;
                this.matches(pattern, &value, scope)
            }
            (PatternKind::Literal(literal), _) => this.budget.equal(&this.literal(literal)?, value),
            (_, Value::Unknown(_)) => this.matches(pattern, &value.known()?, scope),
            (
                PatternKind::Pair(first, second) | PatternKind::Cons(first, second),
                Value::Pair(halves),
            ) => {
                Ok(this.matches(first, &halves.0, scope)?
                    && this.matches(second, &halves.1, scope)?)
            }
            (PatternKind::Inl(pattern), Value::Inl(inner))
            | (PatternKind::Inr(pattern), Value::Inr(inner)) => this.matches(pattern, inner, scope),
            _ => Ok(false),
        })
    }
}

fn extended<'a>(outer: Scope<'a>, name: LocalId, bound: Bound<'a>) -> Scope<'a> {
    Some(Binding { name, bound, outer }.into())
}
