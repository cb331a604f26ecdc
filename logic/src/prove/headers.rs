//! Which messages have the same header.

use bisim_eventml::Configured;
use bisim_eventml::typed::{Header, MessageId};

use super::smt::{Opaque, Shape, Sort, Sorts, Symbol, Term};
use super::symbolic::{Evaluator, Scope};

pub fn term(evaluator: &mut Evaluator<'_>, message: MessageId) -> Term {
    let terms = &mut evaluator.terms;
    match evaluator.spec.messages()[message.0].header {
        Header::Literal(ref words) => terms.name(words, Sort::TOK),
        Header::Parameter(global) => terms.call(Symbol::Parameter(global), Vec::new(), Sort::TOK),
    }
}

/// The facts that the headers of `messages` differ, and the pairs for which that is an assumption: a
/// configuration could make them the same, though `configured` does not.
pub fn apart(
    evaluator: &mut Evaluator<'_>,
    configured: &Configured<'_>,
    messages: &[MessageId],
) -> (Vec<Term>, Vec<[MessageId; 2]>) {
    let (spec, mut facts, mut assumed) = (evaluator.spec, Vec::new(), Vec::new());
    for (index, &second) in messages.iter().enumerate() {
        for &first in &messages[..index] {
            let pair = [first, second];
            let [a, b] = pair.map(|message| term(evaluator, message));
            let is_same = evaluator.terms.identical(a, b);
            let [a, b] = pair.map(|message| configured.header(message));
            if matches!(is_same, Term::TRUE | Term::FALSE) || (a.is_some() && a == b) {
                continue;
            }
            facts.push(evaluator.terms.not(is_same));
            let [a, b] = pair
                .map(|message| evaluator.sort(spec.messages()[message.0].body, &Scope::new(spec)));
            if may_agree(&evaluator.terms.sorts, a, b) {
                assumed.push(pair);
            }
        }
    }
    (facts, assumed)
}

/// Whether some types for the parameters could give `a` and `b` the same values. If none could, one
/// header for both is an error at link time.
fn may_agree(sorts: &Sorts<'_>, a: Sort, b: Sort) -> bool {
    let (first, second) = (sorts.shape(a), sorts.shape(b));
    match (&*first, &*second) {
        _ if a == b => true,
        (Shape::Opaque(Opaque::Parameter(..)), _) => !holds(sorts, b, a),
        (_, Shape::Opaque(Opaque::Parameter(..))) => !holds(sorts, a, b),
        (Shape::Data(..) | Shape::Opaque(_) | Shape::Excluded, _)
        | (_, Shape::Data(..) | Shape::Opaque(_) | Shape::Excluded) => true,
        (first, second) => {
            let mut parts = first.parts().into_iter().zip(second.parts());
            std::mem::discriminant(first) == std::mem::discriminant(second)
                && parts.all(|(a, b)| crate::with_stack(|| may_agree(sorts, a, b)))
        }
    }
}

/// Whether `part` is inside `whole`, outside any declared type.
fn holds(sorts: &Sorts<'_>, whole: Sort, part: Sort) -> bool {
    let shape = sorts.shape(whole);
    let is_inside = |inner| inner == part || crate::with_stack(|| holds(sorts, inner, part));
    !matches!(*shape, Shape::Data(..) | Shape::Opaque(_))
        && shape.parts().into_iter().any(is_inside)
}
