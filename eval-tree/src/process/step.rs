//! One step of a process.

use std::borrow::Cow;
use std::iter::once;
use std::ops::Range;

use bisim_ir::Combinator;
use smallvec::SmallVec;

use super::{Process, Running, machine_state};
use crate::interpreter::Interpreter;
use crate::stop::Outcome;
use crate::value::Value;
use crate::{budget, depth};

/// A message, and the location at which it arrives.
pub struct Event {
    pub here: Value,
    pub sender: Value,
    pub header: Value,
    pub body: Value,
}

/// Where some outputs lie in the buffer that all the combinators of a step share.
type Span = Range<usize>;

impl Interpreter<'_> {
    /// Appends the outputs of `process` to `out`, and gives the next process unless it is the same.
    #[inline]
    pub fn step(
        &mut self,
        process: &Process,
        event: &Event,
        out: &mut Vec<Value>,
    ) -> Outcome<Option<Process>> {
        let Process::Running(running) = process else {
            return Ok(None);
        };
        budget::work(1)?;
        depth::nested(|| self.step_running(running, event, out))
    }

    fn step_running(
        &mut self,
        running: &Running,
        event: &Event,
        out: &mut Vec<Value>,
    ) -> Outcome<Option<Process>> {
        let mut next = Cow::Borrowed(running);
        let mut inputs = SmallVec::<[Span; 4]>::new();
        let start = out.len();
        for (index, input) in running.inputs.iter().enumerate() {
            let first = out.len();
            if let Some(stepped) = self.step(input, event, out)? {
                next.to_mut().inputs[index] = stepped;
            }
            inputs.push(first..out.len());
        }

        // Each arm says which of the values in `out` are this combinator's outputs.
        let own = out.len();
        let operands = &running.class.operands;
        let mut halts = false;
        let outputs = match &running.class.combinator {
            Combinator::Base(header) => {
                if **header == *event.header.as_token()? {
                    out.push(event.body.clone());
                }
                own..out.len()
            }
            Combinator::From(header) => {
                if **header == *event.header.as_token()? {
                    out.push(Value::pair(event.sender.clone(), event.body.clone()));
                }
                own..out.len()
            }
            Combinator::Compose => {
                self.compose(&operands[0], &event.here, &inputs, out)?;
                own..out.len()
            }
            Combinator::Par => start..own,
            Combinator::Bind => {
                self.step_children(running, &mut next, start..own, event, out)?;
                own..out.len()
            }
            Combinator::Until => {
                halts = !inputs[1].is_empty();
                inputs[0].clone()
            }
            Combinator::Once => {
                halts = !inputs[0].is_empty();
                inputs[0].clone()
            }
            Combinator::Output => {
                halts = true;
                self.emit_bag(&operands[0], &event.here, out)?
            }
            combinator @ (Combinator::State | Combinator::Memory) => {
                if start < own {
                    next.to_mut().held = self.next_states(running, &event.here, &inputs, out)?;
                }
                match combinator {
                    Combinator::State => emit(&next.held, out)?,
                    _ => emit(&running.held, out)?,
                }
            }
            Combinator::Prior => {
                if start < own {
                    next.to_mut().held = out.drain(start..).collect();
                }
                emit(&running.held, out)?
            }
            Combinator::Default if start < own => start..own,
            Combinator::Default => self.emit_bag(&operands[1], &event.here, out)?,
            Combinator::OrElse if inputs[0].is_empty() => inputs[1].clone(),
            Combinator::OrElse => inputs[0].clone(),
            Combinator::Skip if running.has_stepped => start..own,
            Combinator::Skip => {
                next.to_mut().has_stepped = true;
                own..own
            }
            Combinator::Whole => {
                let bag = self.factory.bag(out.drain(start..))?;
                emit(&[bag], out)?
            }
            Combinator::Machine => {
                match self.step_machine(&operands[1], &running.held[0], event, out)? {
                    Some(state) => next = Cow::Owned(Running::machine(&running.class, state)),
                    None => halts = true,
                }
                own..out.len()
            }
            Combinator::OnLoc | Combinator::At => unreachable!("these start another process"),
        };
        keep_only(out, start, outputs)?;

        Ok(match next {
            _ if halts => Some(Process::Halted),
            Cow::Owned(next) => Some(next.into_process()),
            Cow::Borrowed(_) => None,
        })
    }

    /// Appends the elements of the bag `function(here)`.
    fn emit_bag(&mut self, function: &Value, here: &Value, out: &mut Vec<Value>) -> Outcome<Span> {
        let first = out.len();
        self.call(function, [here])?.as_bag()?.spill(out)?;
        Ok(first..out.len())
    }

    /// Calls `function` for every choice of one output from each input.
    fn compose(
        &mut self,
        function: &Value,
        here: &Value,
        inputs: &[Span],
        out: &mut Vec<Value>,
    ) -> Outcome<()> {
        if inputs.iter().any(Span::is_empty) {
            return Ok(());
        }
        let mut choice: SmallVec<[usize; 4]> = inputs.iter().map(|span| span.start).collect();
        loop {
            let chosen = choice.iter().map(|&index| &out[index]);
            let bag = self.call(function, once(here).chain(chosen))?;
            bag.as_bag()?.spill(out)?;

            // The choices advance as the wheels of an odometer do.
            let Some(wheel) = (0..inputs.len()).find(|&i| choice[i] + 1 < inputs[i].end) else {
                return Ok(());
            };
            choice[wheel] += 1;
            (0..wheel).for_each(|i| choice[i] = inputs[i].start);
        }
    }

    /// Starts a child for each of the values `spawning`, and steps the old and the new children.
    #[inline(never)]
    fn step_children(
        &mut self,
        running: &Running,
        next: &mut Cow<'_, Running>,
        spawning: Span,
        event: &Event,
        out: &mut Vec<Value>,
    ) -> Outcome<()> {
        for (index, (_, child)) in running.children.iter().enumerate() {
            if let Some(stepped) = self.step(child, event, out)? {
                next.to_mut().children[index].1 = stepped;
            }
        }
        for index in spawning {
            let value = out[index].clone();
            let class = self.call(&running.class.operands[1], [&value])?;
            let child = self.start(&class, &event.here)?;
            let child = self.step(&child, event, out)?.unwrap_or(child);
            if !child.is_halted() {
                next.to_mut().children.push((value, child));
            }
        }
        if let Cow::Owned(next) = next {
            next.children.retain(|(_, child)| !child.is_halted());
        }
        Ok(())
    }

    /// Applies each transition to every output of its input and every old state.
    fn next_states(
        &mut self,
        running: &Running,
        here: &Value,
        inputs: &[Span],
        out: &[Value],
    ) -> Outcome<SmallVec<[Value; 1]>> {
        let mut states = SmallVec::new();
        let transitions = running.class.operands[1..].iter().step_by(2);
        for (transition, input) in transitions.zip(inputs) {
            for value in &out[input.clone()] {
                budget::items::<Value>(running.held.len())?;
                for state in &running.held {
                    states.push(self.call(transition, [here, value, state])?);
                }
            }
        }
        Ok(states)
    }

    /// Gives the next state, or `None` if the machine halts.
    fn step_machine(
        &mut self,
        step: &Value,
        state: &Value,
        event: &Event,
        out: &mut Vec<Value>,
    ) -> Outcome<Option<Value>> {
        let arguments = [
            &event.here,
            state,
            &event.sender,
            &event.header,
            &event.body,
        ];
        let result = self.call(step, arguments)?;
        let (next, outputs) = result.as_pair()?;
        outputs.spill_list(out)?;
        machine_state(next)
    }
}

fn emit(values: &[Value], out: &mut Vec<Value>) -> Outcome<Span> {
    budget::items::<Value>(values.len())?;
    out.extend_from_slice(values);
    Ok(out.len() - values.len()..out.len())
}

/// Drops all that lies in `out` from `start` on, except `kept`.
#[inline]
fn keep_only(out: &mut Vec<Value>, start: usize, kept: Span) -> Outcome<()> {
    if kept.end < out.len() {
        out.truncate(kept.end);
    }
    if start < kept.start {
        budget::work(kept.len())?;
        out.drain(start..kept.start);
    }
    Ok(())
}
