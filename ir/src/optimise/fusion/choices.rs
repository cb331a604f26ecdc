//! The code for the class that a function returns, in `on-loc` and in `bind`.

use std::cell::RefCell;

use super::code::{Code, Frame};
use super::plan::{Choice, Node, Variant};
use super::step::{Event, Stepped};
use crate::optimise::graph::Id;
use crate::{Prim, Value};

type Visit<'v, C> = &'v mut dyn FnMut(&mut C, &Node);

impl Code<'_, '_> {
    /// Calls the function of `choice`, which has its captures in the first frame. Puts those of the class
    /// that it returns in the second frame, and goes on with `then` for that class.
    pub(super) fn make_choice(
        &mut self,
        choice: &Choice,
        argument: Id,
        frames: [Frame<'_>; 2],
        then: Visit<'_, Self>,
    ) {
        let [outer, frame] = frames;
        let made = self.call_lifted(&choice.make, outer, &[argument]);
        let is_made = |code: &mut Self, _, variant: &Variant| {
            code.prim(Prim::IsRecord(variant.shape), &[made])
        };
        self.select(
            &choice.variants,
            0,
            &is_made,
            &mut |code, number, variant| {
                for (field, &id) in (0..variant.shape.fields).zip(&variant.captures) {
                    let value = code.safe(Prim::Field(variant.shape, field), &[made]);
                    code.capture(frame, id, value);
                }
                if let Some(slot) = choice.chosen {
                    code.write(frame, slot, number);
                }
                then(code, &variant.node);
            },
        );
    }

    /// Goes on with the first variant that passes `test`, or else with the last. Both get its number.
    fn select(
        &mut self,
        variants: &[Variant],
        position: i64,
        test: &dyn Fn(&mut Self, Id, &Variant) -> Id,
        then: &mut dyn FnMut(&mut Self, Id, &Variant),
    ) {
        let [variant, others @ ..] = variants else {
            return;
        };
        let number = self.constant(Value::int(position));
        let passes = if others.is_empty() {
            Id::TRUE
        } else {
            test(self, number, variant)
        };
        let then = RefCell::new(then);
        self.branch(
            passes,
            |code| then.borrow_mut()(code, number, variant),
            |code| code.select(others, position + 1, test, *then.borrow_mut()),
        );
    }

    fn with_chosen(&mut self, choice: &Choice, frame: Frame<'_>, then: Visit<'_, Self>) {
        let chosen = choice
            .chosen
            .map_or(Id::UNIT, |slot| self.read(frame, slot));
        let is_chosen =
            |code: &mut Self, number, _: &Variant| code.prim(Prim::Eq, &[chosen, number]);
        self.select(&choice.variants, 0, &is_chosen, &mut |code, _, variant| {
            then(code, &variant.node)
        });
    }

    pub(super) fn step_chosen(
        &mut self,
        choice: &Choice,
        frame: Frame<'_>,
        event: Event,
    ) -> Stepped {
        let [outputs, running] = [Id::UNIT, Id::TRUE].map(|initial| self.register(initial));
        self.with_chosen(choice, frame, &mut |code, node| {
            let stepped = code.step(node, frame, event);
            code.set(outputs, stepped.outputs);
            code.set(running, stepped.running);
        });
        let count = choice.effect(event.known, frame.age).count;
        Stepped {
            outputs: self.get(outputs),
            count,
            running: self.get(running),
        }
    }

    pub(super) fn save_chosen(&mut self, choice: &Choice, frame: Frame<'_>) -> Id {
        let payload = self.register(Id::UNIT);
        self.with_chosen(choice, frame, &mut |code, node| {
            code.assign(payload, |code| code.save(node, frame))
        });
        self.get(payload)
    }
}
