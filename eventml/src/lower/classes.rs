//! Translates the combinators of event classes.

use bisim_ir::{self as ir, Combinator as Node, Prim, Value};

use super::Lowerer;
use super::expressions::pair;
use super::functions::{Argument, Operand};
use crate::typed::{Combinator, Composition, Expr};

impl<'c> Lowerer<'c> {
    pub(super) fn class(&mut self, combinator: Combinator, written: &'c [Expr]) -> ir::Expr {
        let arity = |index| combinator.operand_arity(index, written.len()).max(1);
        let operands = written
            .iter()
            .enumerate()
            .map(|(index, operand)| self.function(operand, arity(index)))
            .collect();
        let node = match combinator {
            Combinator::Null => return self.null(),
            Combinator::Parallel => return parallel(operands),
            Combinator::Compose(composition) => return self.composition(composition, operands),
            Combinator::Base(message) => Node::Base(self.header(message)),
            Combinator::From(message) => Node::From(self.header(message)),
            Combinator::Spawn => Node::Bind,
            Combinator::Until => Node::Until,
            Combinator::Once => Node::Once,
            Combinator::Output => Node::Output,
            Combinator::OnLoc => Node::OnLoc,
            Combinator::At => Node::At,
            Combinator::State => Node::State,
            Combinator::Memory => Node::Memory,
            Combinator::Prior => Node::Prior,
            Combinator::Default => Node::Default,
            Combinator::OrElse => Node::OrElse,
            Combinator::Skip => Node::Skip,
        };
        ir::Expr::Class(node, operands)
    }

    fn null(&mut self) -> ir::Expr {
        ir::Expr::Class(
            Node::Output,
            vec![ir::Expr::lambda(
                [self.names.var("unused")],
                Value::bag([]).into(),
            )],
        )
    }

    fn composition(&mut self, composition: Composition, mut inputs: Vec<ir::Expr>) -> ir::Expr {
        let function = inputs.remove(0);
        let default = inputs.pop_if(|_| composition.feeds_back);
        if composition.whole_bags {
            inputs = inputs.into_iter().map(whole).collect();
        }
        let Some(default) = default else {
            return compose(function, inputs);
        };
        let count = inputs.len();
        let function = Operand::taking(3, self.taking_tuple(function, count));
        let feed = self.library(if composition.whole_bags {
            "feed-whole'"
        } else {
            "feed-each'"
        });
        let arguments = [
            Argument::Translated(function),
            default.into(),
            self.tuples(inputs).into(),
        ];
        let class = self.apply(feed, arguments);
        self.reify(class, 1)
    }

    /// The class of the lists of one value from each of `inputs`. Of no inputs, it has a value at every event.
    fn tuples(&mut self, inputs: Vec<ir::Expr>) -> ir::Expr {
        if inputs.is_empty() {
            return whole(self.null());
        }
        let params = self.vars(1 + inputs.len(), "x");
        let tuple = params[1..]
            .iter()
            .rfold(ir::Expr::unit(), |rest, &value| pair(value.into(), rest));
        compose(ir::Expr::lambda(params, self.bag(vec![tuple])), inputs)
    }

    /// `function`, with its `count` arguments between the first and the last as one of [`Lowerer::tuples`].
    fn taking_tuple(&mut self, function: ir::Expr, count: usize) -> ir::Expr {
        let function = self.atom(function, "f");
        let [here, values, previous] =
            ["here", "values", "previous"].map(|hint| self.names.var(hint));
        let body = self.scope(|lowerer| {
            let (mut arguments, mut rest) = (vec![here.into()], ir::Expr::from(values));
            for _ in 0..count {
                rest = lowerer.atom(rest, "rest");
                arguments.push(ir::Expr::prim(Prim::Fst, [rest.clone()]));
                rest = ir::Expr::prim(Prim::Snd, [rest]);
            }
            ir::Expr::call(function, arguments.into_iter().chain([previous.into()]))
        });
        ir::Expr::lambda([here, values, previous], body)
    }
}

fn whole(class: ir::Expr) -> ir::Expr {
    ir::Expr::Class(Node::Whole, vec![class])
}

fn compose(function: ir::Expr, inputs: Vec<ir::Expr>) -> ir::Expr {
    ir::Expr::Class(
        Node::Compose,
        std::iter::once(function).chain(inputs).collect(),
    )
}

/// A balanced tree, so that a long chain is not deep.
fn parallel(mut classes: Vec<ir::Expr>) -> ir::Expr {
    if classes.len() == 1 {
        return classes.remove(0);
    }
    let later = classes.split_off(classes.len().div_ceil(2));
    ir::Expr::Class(Node::Par, vec![parallel(classes), parallel(later)])
}
