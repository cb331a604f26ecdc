//! Expressions, patterns and calls.

use std::collections::HashSet;

use bisim_eventml::typed::{
    Body, Connective, Expr, ExprKind, GlobalId, Literal, LocalId, Pattern, PatternKind, Quantifier,
    TypeId,
};

use super::value::Callee;
use super::{Evaluator, Form, NOT_DATA, Same, Scope, Value, library};
use crate::prove::smt::{CONS, LEFT, NIL, RIGHT, Shape, Sort, Symbol, Term, Terms};
use crate::prove::{Encoded, Unsupported};

impl<'s> Evaluator<'s> {
    pub fn evaluate(&mut self, expr: &'s Expr, scope: &Scope<'s>) -> Encoded<Value> {
        self.spend(1 + scope.locals.len() / 64)?;
        crate::with_stack(|| self.reduce(expr, scope))
    }

    pub fn term(&mut self, expr: &'s Expr, scope: &Scope<'s>) -> Encoded<Term> {
        self.evaluate(expr, scope)?.term()
    }

    fn evaluate_all(&mut self, exprs: &'s [Expr], scope: &Scope<'s>) -> Encoded<Vec<Value>> {
        exprs
            .iter()
            .map(|expr| self.evaluate(expr, scope))
            .collect()
    }

    fn reduce(&mut self, expr: &'s Expr, scope: &Scope<'s>) -> Encoded<Value> {
        Ok(match &expr.kind {
            ExprKind::Literal(literal) => self.literal(literal).into(),
            ExprKind::Local(name) => self.local(*name, expr.ty, scope)?,
            ExprKind::Global(global) => self.named(*global, expr, &[], scope)?,
            ExprKind::Primitive(primitive) => {
                let sort = self.sort(expr.ty, scope);
                self.saturate(Callee::Primitive(*primitive), sort, Vec::new())?
            }
            ExprKind::TypeArgument => self.value(Form::Erased),
            ExprKind::Pair(first, second) => {
                match (self.evaluate(first, scope)?, self.evaluate(second, scope)?) {
                    (Value::Term(a), Value::Term(b)) => self.terms.pair(a, b).into(),
                    (a, b) => self.value(Form::Pair(a, b)),
                }
            }
            ExprKind::List(items) | ExprKind::Bag(items) => {
                let sort = self.sort(expr.ty, scope);
                let items = items.iter().map(|item| self.term(item, scope));
                let items = items.collect::<Encoded<Vec<_>>>()?;
                match expr.kind {
                    ExprKind::List(_) => self.terms.list(sort, &items).into(),
                    _ => self.bag(sort, &items).into(),
                }
            }
            ExprKind::Lambda(..) => {
                let callee = Callee::Lambda(Same(expr), self.captured(expr, scope)?);
                let sort = self.sort(expr.ty, scope);
                self.value(Form::Function(callee, sort, Vec::new()))
            }
            ExprKind::Apply(function, arguments) => {
                let arguments = self.evaluate_all(arguments, scope)?;
                if let ExprKind::Global(global) = function.kind {
                    return self.named(global, function, &arguments, scope);
                }
                let function = self.evaluate(function, scope)?;
                self.call(function, &arguments)?
            }
            ExprKind::Let(pattern, bound, body) => {
                let (value, mut inner) = (self.evaluate(bound, scope)?, scope.clone());
                if self.is_generic(pattern.ty, scope) {
                    let form =
                        Form::Generic(Same(pattern), Same(bound), self.captured(bound, scope)?);
                    let generic = self.value(form);
                    inner
                        .locals
                        .extend(pattern.locals().map(|name| (name, generic)));
                } else {
                    self.matches(pattern, value, &mut inner)?;
                }
                self.evaluate(body, &inner)?
            }
            ExprKind::LetRec(name, lambda, body) => {
                let form = Form::Recursive(*name, Same(lambda), self.captured(lambda, scope)?);
                let mut inner = scope.clone();
                inner.locals.push((*name, self.value(form)));
                self.evaluate(body, &inner)?
            }
            ExprKind::If(parts) => {
                let condition = self.term(&parts[0], scope)?;
                self.branch(
                    condition,
                    |this| this.evaluate(&parts[1], scope),
                    |this| this.evaluate(&parts[2], scope),
                )?
            }
            ExprKind::Case(subject, arms) => {
                let subject = self.evaluate(subject, scope)?;
                self.arms(subject, arms, scope)?
            }
            ExprKind::Class(combinator, operands) => {
                let sort = self.sort(expr.ty, scope);
                let observed = self.terms.sorts.shape(sort).parts()[0];
                let operands = self.evaluate_all(operands, scope)?;
                self.value(Form::Class(*combinator, observed, operands))
            }
            ExprKind::Connective(connective, left, right) => {
                self.connective(*connective, left, right, scope)?
            }
            ExprKind::Quantified(quantifier, patterns, body) => {
                self.quantified(*quantifier, patterns, body, scope)?.into()
            }
            ExprKind::Observes(_) => return Err(Unsupported::new("it speaks of events")),
        })
    }

    /// The right side counts only where the left does not decide, as with `&` and `or`.
    fn connective(
        &mut self,
        connective: Connective,
        left: &'s Expr,
        right: &'s Expr,
        scope: &Scope<'s>,
    ) -> Encoded<Value> {
        let left = self.term(left, scope)?;
        let right = |this: &mut Self| this.evaluate(right, scope);
        let constant = |truth: Term| move |_: &mut Self| Ok(truth.into());
        match connective {
            Connective::And => self.branch(left, right, constant(Term::FALSE)),
            Connective::Or => self.branch(left, constant(Term::TRUE), right),
            Connective::Implies => self.branch(left, right, constant(Term::TRUE)),
            Connective::Iff => {
                let right = right(self)?.term()?;
                Ok(self.terms.identical(left, right).into())
            }
        }
    }

    fn quantified(
        &mut self,
        quantifier: Quantifier,
        patterns: &'s [Pattern],
        body: &'s Expr,
        scope: &Scope<'s>,
    ) -> Encoded<Term> {
        let (mut inner, mut variables) = (scope.clone(), Vec::new());
        for pattern in patterns {
            let sort = self.sort(pattern.ty, scope);
            let variable = self.variable(sort, &mut variables)?;
            self.matches(pattern, variable.into(), &mut inner)?;
        }
        let (holds, needs) = self.attempt(|this| this.term(body, &inner))?;
        let terms = &mut self.terms;
        let decides = match quantifier {
            Quantifier::Exists => holds,
            Quantifier::Forall => terms.not(holds),
        };
        let is_decided = terms.exists(&variables, decides);
        // One instance that decides it is enough, whatever faults the others have.
        let always = terms.forall(&variables, needs, &[]);
        let witness = terms.and([needs, decides]);
        let once = terms.exists(&variables, witness);
        let needs = terms.or([always, once]);
        self.need(needs);
        Ok(match quantifier {
            Quantifier::Exists => is_decided,
            Quantifier::Forall => self.terms.not(is_decided),
        })
    }

    /// A term for any value of `sort`, over new variables that are added to `variables`.
    pub fn variable(&mut self, sort: Sort, variables: &mut Vec<Term>) -> Encoded<Term> {
        if *self.terms.sorts.shape(sort) == Shape::Excluded {
            return Err(Unsupported::new("it speaks of events"));
        }
        if !self.terms.sorts.is_data(sort) {
            return Err(Unsupported::new(NOT_DATA));
        }
        let variable = self.terms.variable(sort);
        variables.push(variable);
        Ok(variable)
    }

    fn literal(&mut self, literal: &Literal) -> Term {
        match literal {
            Literal::Unit => self.terms.unit(),
            Literal::Bool(truth) => Terms::truth(*truth),
            Literal::Int(number) => self.terms.int(number.clone()),
            Literal::Tok(text) => self.terms.name(text, Sort::TOK),
            Literal::Loc(text) => self.terms.name(text, Sort::LOC),
        }
    }

    /// The part of `scope` that `expr` mentions, so that equal closures are seen to be equal.
    fn captured(&mut self, expr: &Expr, scope: &Scope<'s>) -> Encoded<Scope<'s>> {
        let mut mentioned = HashSet::new();
        for (count, part) in expr.descendants().enumerate() {
            self.spend(usize::from(count % 16 == 0))?;
            if let ExprKind::Local(name) = part.kind {
                mentioned.insert(name);
            }
        }
        let mut scope = scope.clone();
        scope.locals.retain(|(name, _)| mentioned.contains(name));
        Ok(scope)
    }

    fn is_generic(&self, ty: TypeId, scope: &Scope<'s>) -> bool {
        let types = scope.spec.0.types();
        let (mut pending, mut seen) = (vec![ty], HashSet::new());
        while let Some(ty) = pending.pop().map(|ty| types.canonical(ty)) {
            match types.view(ty) {
                Some((_, parts)) if seen.insert(ty) => pending.extend(parts),
                None if scope.types.iter().all(|(bound, _)| *bound != ty) => return true,
                _ => {}
            }
        }
        false
    }

    /// `scope` with the variables of `ty` bound so that it has `sort`.
    pub fn instance(&mut self, scope: &Scope<'s>, ty: TypeId, sort: Sort) -> Option<Scope<'s>> {
        let mut scope = scope.clone();
        let (types, bindings) = (scope.spec.0.types(), &mut scope.types);
        let fits = self.terms.sorts.fit(types, ty, sort, bindings);
        fits.then_some(scope)
    }

    fn local(&mut self, name: LocalId, ty: TypeId, scope: &Scope<'s>) -> Encoded<Value> {
        let unfit = || Unsupported::new("the type of a local name could not be followed");
        let found = scope.locals.iter().rfind(|(bound, _)| *bound == name);
        let value = found.ok_or_else(unfit)?.1;
        match self.form(value).as_deref() {
            Some(Form::Generic(pattern, bound, outer)) => {
                let sort = self.sort(ty, scope);
                let declared = type_of(name, pattern.0).ok_or_else(unfit)?;
                let mut outer = self.instance(outer, declared, sort).ok_or_else(unfit)?;
                let whole = self.evaluate(bound.0, &outer)?;
                self.matches(pattern.0, whole, &mut outer)?;
                self.local(name, declared, &outer)
            }
            Some(Form::Recursive(name, lambda, outer)) => {
                let sort = self.sort(ty, scope);
                let outer = self.instance(outer, lambda.0.ty, sort).ok_or_else(unfit)?;
                let callee = Callee::Recursive(Some(*name), *lambda, outer);
                Ok(self.value(Form::Function(callee, sort, Vec::new())))
            }
            _ => Ok(value),
        }
    }

    /// The top-level name that `mention` is, given `arguments`.
    pub fn named(
        &mut self,
        global: GlobalId,
        mention: &Expr,
        arguments: &[Value],
        scope: &Scope<'s>,
    ) -> Encoded<Value> {
        let sort = self.sort(mention.ty, scope);
        let function = self.global(global, sort, scope)?;
        let result = self.call(function, arguments)?;
        if scope.spec == Same(self.spec) && result.term().is_err() {
            let origin = (global, sort, arguments.to_vec());
            self.origins.entry(result).or_default().insert(origin);
        }
        Ok(result)
    }

    /// As [`call`](Self::call), and the result keeps the names that `function` has.
    pub fn call_by_name(&mut self, function: Value, arguments: &[Value]) -> Encoded<Value> {
        let result = self.call(function, arguments)?;
        if result.term().is_err() {
            for (global, sort, earlier) in self.origins.get(&function).cloned().unwrap_or_default()
            {
                let origin = (global, sort, [&earlier, arguments].concat());
                self.origins.entry(result).or_default().insert(origin);
            }
        }
        Ok(result)
    }

    fn global(&mut self, global: GlobalId, sort: Sort, scope: &Scope<'s>) -> Encoded<Value> {
        let spec = scope.spec.0;
        let definition = &spec.definitions()[global.0];
        let is_ours = definition.in_library || scope.spec != Same(self.spec);
        if let Some(name) = library::encoded(&definition.name).filter(|_| is_ours) {
            return self.saturate(Callee::Library(name), sort, Vec::new());
        }
        let Some(expr) = definition.body.expr() else {
            return self.unknown(Symbol::Parameter(global), sort, Vec::new());
        };
        if let Some(&(value, needs)) = self.globals.get(&(Same(expr), sort)) {
            self.need(needs);
            return Ok(value);
        }
        let scope = self.instance(&Scope::new(spec), expr.ty, sort);
        let name = &definition.name;
        let scope = scope
            .ok_or_else(|| Unsupported(format!("the type of `{name}` could not be followed")))?;
        let (value, needs) = self.attempt(|this| match definition.body {
            Body::Recursive(_) => {
                let callee = Callee::Recursive(None, Same(expr), scope);
                Ok(this.value(Form::Function(callee, sort, Vec::new())))
            }
            _ => this.evaluate(expr, &scope),
        })?;
        self.globals.insert((Same(expr), sort), (value, needs));
        self.need(needs);
        Ok(value)
    }

    fn arms(
        &mut self,
        subject: Value,
        arms: &'s [(Pattern, Expr)],
        scope: &Scope<'s>,
    ) -> Encoded<Value> {
        let ((pattern, arm), rest) = arms.split_first().ok_or(Unsupported::new(NOT_DATA))?;
        let mut inner = scope.clone();
        let matches = self.matches(pattern, subject, &mut inner)?;
        if rest.is_empty() {
            self.need(matches);
            return self.evaluate(arm, &inner);
        }
        self.branch(
            matches,
            |this| this.evaluate(arm, &inner),
            |this| this.arms(subject, rest, scope),
        )
    }

    /// Binds the names of `pattern`, and gives the condition under which it matches.
    pub fn matches(
        &mut self,
        pattern: &Pattern,
        value: Value,
        scope: &mut Scope<'s>,
    ) -> Encoded<Term> {
        let (case, parts): (_, &[&Pattern]) = match &pattern.kind {
            PatternKind::Wildcard => return Ok(Term::TRUE),
            PatternKind::Bind(name) => {
                scope.locals.push((*name, value));
                return Ok(Term::TRUE);
            }
            PatternKind::Literal(literal) => {
                let literal = self.literal(literal);
                return Ok(self.terms.identical(literal, value.term()?));
            }
            PatternKind::Pair(first, second) => (0, &[first, second]),
            PatternKind::Inl(inner) => (LEFT, &[inner]),
            PatternKind::Inr(inner) => (RIGHT, &[inner]),
            PatternKind::Nil => (NIL, &[]),
            PatternKind::Cons(head, tail) => (CONS, &[head, tail]),
        };
        let mut conditions = match pattern.kind {
            PatternKind::Pair(..) => Vec::new(),
            _ => vec![self.terms.is(case, value.term()?)],
        };
        for (index, part) in parts.iter().enumerate() {
            let field = self.field(case, index, value)?;
            conditions.push(crate::with_stack(|| self.matches(part, field, scope))?);
        }
        Ok(self.terms.and(conditions))
    }

    pub fn field(&mut self, case: usize, index: usize, value: Value) -> Encoded<Value> {
        match self.form(value).as_deref() {
            Some(&Form::Pair(first, second)) => Ok([first, second][index]),
            Some(&Form::Choice(condition, a, b)) => self.branch(
                condition,
                |this| this.field(case, index, a),
                |this| this.field(case, index, b),
            ),
            _ => Ok(self.terms.field(case, index, value.term()?).into()),
        }
    }

    /// Gives `function` its arguments in turn.
    pub fn call(&mut self, function: Value, arguments: &[Value]) -> Encoded<Value> {
        let apply = |function, &argument| self.apply(function, argument);
        arguments.iter().try_fold(function, apply)
    }

    fn apply(&mut self, function: Value, argument: Value) -> Encoded<Value> {
        self.spend(1)?;
        match self.form(function).as_deref() {
            Some(Form::Function(callee, sort, earlier)) => {
                self.saturate(callee.clone(), *sort, [earlier, &[argument][..]].concat())
            }
            Some(Form::Unknown(symbol, sort, earlier)) => {
                let mut arguments = earlier.clone();
                if self.form(argument).as_deref() != Some(&Form::Erased) {
                    arguments.push(argument.term()?);
                }
                let rest = self.terms.sorts.shape(*sort).parts()[1];
                self.unknown(symbol.clone(), rest, arguments)
            }
            Some(&Form::Choice(condition, a, b)) => self.branch(
                condition,
                |this| this.apply(a, argument),
                |this| this.apply(b, argument),
            ),
            _ => Err(Unsupported::new(NOT_DATA)),
        }
    }

    /// The result if `callee` has all its arguments, and otherwise a function of the others.
    fn saturate(
        &mut self,
        callee: Callee<'s>,
        sort: Sort,
        arguments: Vec<Value>,
    ) -> Encoded<Value> {
        let (parameters, result) = self.terms.sorts.uncurried(sort);
        let is_complete = arguments.len() == parameters.len();
        match &callee {
            Callee::Lambda(lambda, scope) => {
                if let ExprKind::Lambda(patterns, body) = &lambda.0.kind
                    && patterns.len() == arguments.len()
                {
                    let mut scope = scope.clone();
                    for (pattern, argument) in patterns.iter().zip(arguments) {
                        self.matches(pattern, argument, &mut scope)?;
                    }
                    return self.evaluate(body, &scope);
                }
            }
            Callee::Primitive(primitive) if arguments.len() == primitive.arity() => {
                return self.primitive(*primitive, &arguments, result);
            }
            Callee::Recursive(..) if is_complete => {
                return self.recursion(&callee, sort, &arguments);
            }
            Callee::Library(name) if is_complete => return self.library(name, sort, &arguments),
            Callee::Template(template, captured) if is_complete => {
                let given = arguments.into_iter().map(Value::term);
                let given = given.collect::<Encoded<Vec<_>>>()?;
                return Ok(self.terms.instantiate(template, &given, captured).into());
            }
            _ => {}
        }
        Ok(self.value(Form::Function(callee, sort, arguments)))
    }
}

/// The type at which `pattern`, which cannot fail, binds `name`.
fn type_of(name: LocalId, pattern: &Pattern) -> Option<TypeId> {
    match &pattern.kind {
        PatternKind::Bind(bound) if *bound == name => Some(pattern.ty),
        PatternKind::Pair(first, second) => {
            crate::with_stack(|| type_of(name, first).or_else(|| type_of(name, second)))
        }
        _ => None,
    }
}
