//! Variables and definitions. Terms are never substituted into: each is read in a scope of its own,
//! so no name can be captured.

use bisim_ir::{Expr, Var};

use super::code::{BlockId, Code};
use super::definitions::{Definition, Definitions};
use super::known::{Known, Node};
use super::problem::{Place, Problem, Result};
use super::term::{Parameter, Subterm, Term, shape};
use super::{MAX_NESTING, MAX_TERMS, with_stack};

/// The oldest programs give these a message's type as their second subterm. Libraries have dropped it.
const ONCE_TYPED: [&str; 2] = ["make-Msg", "base-class-program"];

/// The names that a term can see: the innermost entry of a chain.
#[derive(Clone, Copy, Default)]
pub(super) struct Scope(Option<usize>);

/// What a name stands for.
#[derive(Clone, Copy)]
pub(super) enum Meaning<'a> {
    Value(Known),
    /// A subterm of a defined operator, not yet evaluated.
    Delayed(usize),
    /// The variable of a `fix` that is no function. Each use calls this, without arguments.
    Recursion(Var),
    /// What a parameter such as `%an` matched.
    Parameter(&'a str),
}

struct Entry<'a> {
    name: &'a str,
    meaning: Meaning<'a>,
    outer: Scope,
}

struct Delayed<'a> {
    subterm: &'a Subterm<'a>,
    scope: Scope,
    /// Whether it is bound by a second-order variable, as the result for the tail is in `list_ind`.
    /// Such a term also stays unevaluated as the argument of a known function.
    stays_lazy: bool,
    /// Its latest value, which serves for the rest of that block.
    value: Option<(Known, BlockId)>,
}

/// The state of the pass. Values, scopes and delayed terms are indices into it, so that dropping a
/// long chain of them does not recurse.
pub(super) struct Unfolder<'a> {
    pub code: Code,
    pub nodes: Vec<Node<'a>>,
    /// How many terms have been visited.
    pub spent: usize,
    definitions: &'a Definitions<'a>,
    entries: Vec<Entry<'a>>,
    delayed: Vec<Delayed<'a>>,
    depth: usize,
    at: Place,
}

impl<'a> Unfolder<'a> {
    pub fn new(definitions: &'a Definitions<'a>, at: Place) -> Self {
        Self {
            code: Code::new(),
            nodes: Vec::new(),
            spent: 0,
            definitions,
            entries: Vec::new(),
            delayed: Vec::new(),
            depth: 0,
            at,
        }
    }

    pub fn spend(&mut self, terms: usize) -> Result<()> {
        self.spent += terms;
        if self.spent > MAX_TERMS {
            return Err(Problem::new(
                format!("the program unfolds to more than {MAX_TERMS} terms"),
                self.at,
            ));
        }
        Ok(())
    }

    pub fn too_deep(&self, title: String) -> Problem {
        Problem::new(title, self.at).help("a definition can be recursive only through `fix`")
    }

    pub fn extend(&mut self, outer: Scope, name: &'a str, meaning: Meaning<'a>) -> Scope {
        self.entries.push(Entry {
            name,
            meaning,
            outer,
        });
        Scope(Some(self.entries.len() - 1))
    }

    pub fn lookup(&mut self, mut scope: Scope, name: &str) -> Option<Meaning<'a>> {
        let mut passed = 0_usize;
        while let Scope(Some(index)) = scope {
            let entry = &self.entries[index];
            if entry.name == name {
                return Some(entry.meaning);
            }
            scope = entry.outer;
            passed += 1;
            self.spent += usize::from(passed.is_multiple_of(128));
        }
        None
    }

    /// A parameter, with the value that it matched if it is a pattern.
    pub fn resolve(&mut self, parameter: Parameter<'a>, scope: Scope) -> Parameter<'a> {
        match parameter
            .is_pattern()
            .then(|| self.lookup(scope, parameter.value))
        {
            Some(Some(Meaning::Parameter(value))) => Parameter { value, ..parameter },
            _ => parameter,
        }
    }

    /// The value of `term` applied to `arguments`, of which the last is applied first. Carrying them
    /// inwards saves making a closure for each.
    pub fn evaluate(
        &mut self,
        term: &'a Term<'a>,
        scope: Scope,
        arguments: Vec<Meaning<'a>>,
    ) -> Result<Known> {
        self.at = term.at;
        self.spend(1 + (term.subterms.len() + term.parameters.len() + arguments.len()) / 8)?;
        if self.depth >= MAX_NESTING {
            return Err(self.too_deep(format!(
                "this term unfolds to more than {MAX_NESTING} levels"
            )));
        }
        self.depth += 1;
        let value = with_stack(|| match term.variable() {
            Some(name) => self.variable(name, term, scope, arguments),
            None => self.operator(term, scope, arguments),
        });
        self.depth -= 1;
        value.map_err(|problem| problem.reached_from(term.at))
    }

    /// Evaluates a subterm whose binders have these values.
    pub fn enter(
        &mut self,
        subterm: &'a Subterm<'a>,
        mut scope: Scope,
        values: &[Known],
        arguments: Vec<Meaning<'a>>,
    ) -> Result<Known> {
        for (name, &value) in subterm.binders.iter().zip(values) {
            scope = self.extend(scope, name, Meaning::Value(value));
        }
        self.evaluate(&subterm.body, scope, arguments)
    }

    fn variable(
        &mut self,
        name: &str,
        term: &'a Term<'a>,
        scope: Scope,
        arguments: Vec<Meaning<'a>>,
    ) -> Result<Known> {
        let Some(meaning) = self.lookup(scope, name) else {
            return Err(Problem::new(
                format!("the variable `{name}` is not bound"),
                term.at,
            ));
        };
        let (wanted, given) = (self.binders(meaning).len(), term.subterms.len());
        if wanted != given {
            return Err(Problem::new(
                format!("the variable `{name}` takes {wanted} subterms, but has {given}"),
                term.at,
            ));
        }
        match meaning {
            Meaning::Delayed(index) if wanted > 0 => {
                let Delayed {
                    subterm,
                    scope: mut inner,
                    ..
                } = self.delayed[index];
                for (binder, actual) in subterm.binders.iter().zip(&term.subterms) {
                    let meaning = self.delay(actual, scope, true);
                    inner = self.extend(inner, binder, meaning);
                }
                self.evaluate(&subterm.body, inner, arguments)
            }
            _ => {
                let value = self.force(meaning)?;
                self.apply(value, arguments)
            }
        }
    }

    fn binders(&self, meaning: Meaning<'a>) -> &'a [&'a str] {
        match meaning {
            Meaning::Delayed(index) => &self.delayed[index].subterm.binders,
            _ => &[],
        }
    }

    /// What `subterm` stands for, if it is just a first-order variable.
    fn alias(&mut self, subterm: &'a Subterm<'a>, scope: Scope) -> Option<Meaning<'a>> {
        let name = subterm.body.variable()?;
        let meaning = self.lookup(scope, name)?;
        (subterm.binders.is_empty()
            && subterm.body.subterms.is_empty()
            && self.binders(meaning).is_empty())
        .then_some(meaning)
    }

    fn delay(&mut self, subterm: &'a Subterm<'a>, scope: Scope, stays_lazy: bool) -> Meaning<'a> {
        self.alias(subterm, scope).unwrap_or_else(|| {
            self.delayed.push(Delayed {
                subterm,
                scope,
                stays_lazy,
                value: None,
            });
            Meaning::Delayed(self.delayed.len() - 1)
        })
    }

    /// The argument of an `apply`: evaluated now, unless it is one that stays lazy.
    pub fn argument(&mut self, subterm: &'a Subterm<'a>, scope: Scope) -> Result<Meaning<'a>> {
        match self.alias(subterm, scope) {
            Some(Meaning::Delayed(index)) if self.delayed[index].stays_lazy => {
                Ok(Meaning::Delayed(index))
            }
            _ => self
                .evaluate(&subterm.body, scope, Vec::new())
                .map(Meaning::Value),
        }
    }

    pub fn force(&mut self, meaning: Meaning<'a>) -> Result<Known> {
        match meaning {
            Meaning::Value(value) => Ok(value),
            Meaning::Delayed(index) => match self.delayed[index] {
                Delayed {
                    value: Some((value, block)),
                    ..
                } if self.code.sees(block) => Ok(value),
                Delayed { subterm, scope, .. } => {
                    let value = self.evaluate(&subterm.body, scope, Vec::new())?;
                    self.delayed[index].value = Some((value, self.code.here()));
                    Ok(value)
                }
            },
            Meaning::Recursion(function) => {
                let function = self.code.mention(function);
                Ok(self.emit("again", Expr::call(function, [])))
            }
            Meaning::Parameter(_) => Err(Problem::new(
                "a parameter cannot be used as a variable",
                self.at,
            )),
        }
    }

    /// Evaluates an operator that is no primitive, by its definition.
    pub fn unfold(
        &mut self,
        term: &'a Term<'a>,
        scope: Scope,
        arguments: Vec<Meaning<'a>>,
    ) -> Result<Known> {
        let parameters: Vec<_> = term
            .parameters
            .iter()
            .map(|&each| self.resolve(each, scope))
            .collect();
        let mut subterms: Vec<_> = term.subterms.iter().collect();
        let mut found = self.find(term.operator, &parameters, &subterms)?;
        if found.is_none() && ONCE_TYPED.contains(&term.operator) && subterms.len() > 1 {
            subterms.remove(1);
            found = self.find(term.operator, &parameters, &subterms)?;
        }
        let Some(definition) = found else {
            return Err(self.undefined(term.operator, &term.subterms, term.at));
        };
        let (pattern, body) = (definition.pattern()?, definition.body()?);
        if body.operator == "!primitive" {
            return Err(Problem::new(
                format!("Bisim cannot run the primitive `{}`", term.operator),
                term.at,
            ));
        }
        let mut inner = Scope::default();
        for (formal, actual) in pattern.parameters.iter().zip(parameters) {
            if formal.is_pattern() {
                inner = self.extend(inner, formal.value, Meaning::Parameter(actual.value));
            }
        }
        for (formal, actual) in pattern.subterms.iter().zip(subterms) {
            let name = formal.body.variable().ok_or_else(|| {
                Problem::new(
                    "the left side of a definition can have only variables as subterms",
                    formal.body.at,
                )
            })?;
            let meaning = self.delay(actual, scope, false);
            inner = self.extend(inner, name, meaning);
        }
        self.evaluate(body, inner, arguments)
    }

    /// The value of a definition without subterms, which a configuration names.
    pub fn named(&mut self, name: &str, at: Place) -> Result<Known> {
        let definition = self
            .find(name, &[], &[])?
            .ok_or_else(|| self.undefined(name, &[], at))?;
        let body = definition.body()?;
        match body.operator {
            "!primitive" => self.evaluate(definition.pattern()?, Scope::default(), Vec::new()),
            _ => self.evaluate(body, Scope::default(), Vec::new()),
        }
        .map_err(|problem| problem.reached_from(at))
    }

    /// Whether some definition, other than as a primitive, has this operator.
    pub fn is_defined(&self, operator: &str) -> Result<bool> {
        match self.definitions.of(operator).next() {
            Some(definition) => Ok(definition.body()?.operator != "!primitive"),
            None => Ok(false),
        }
    }

    fn find(
        &mut self,
        operator: &str,
        parameters: &[Parameter<'a>],
        subterms: &[&Subterm<'a>],
    ) -> Result<Option<&'a Definition<'a>>> {
        for (tried, definition) in self.definitions.of(operator).enumerate() {
            self.spend(usize::from(tried % 16 == 15))?;
            let pattern = definition.pattern()?;
            let binders = subterms.iter().map(|subterm| subterm.binders.len());
            if binders.eq(pattern.binder_counts())
                && pattern.parameters.len() == parameters.len()
                && pattern
                    .parameters
                    .iter()
                    .zip(parameters)
                    .all(|(formal, actual)| formal.matches(actual))
            {
                return Ok(Some(definition));
            }
        }
        Ok(None)
    }

    fn undefined(&self, operator: &str, subterms: &[Subterm<'a>], at: Place) -> Problem {
        let other = self.definitions.of(operator).next();
        if let Some(Ok(pattern)) = other.map(Definition::pattern) {
            let used = shape(subterms.iter().map(|subterm| subterm.binders.len()));
            return Problem::new(format!("no definition of `{operator}` fits this use"), at).help(format!(
                "its subterms bind {used} variables here and {} in a definition; the parameters must match too",
                shape(pattern.binder_counts())
            ));
        }
        let problem = Problem::new(format!("`{operator}` is not defined"), at)
            .suggest(operator, self.definitions.operators());
        if self.definitions.has_library() {
            problem
        } else {
            problem
                .help("give Nuprl's definitions with `--library`, as `alldefs` or `alldefs.tar.gz`")
        }
    }
}
