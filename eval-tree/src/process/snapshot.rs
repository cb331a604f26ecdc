//! A process as data, and back.

use bisim_ir::Combinator as C;
use smallvec::{SmallVec, smallvec};

use super::{Process, Running, class_operands};
use crate::interpreter::Interpreter;
use crate::stop::{Outcome, fault};
use crate::value::{Class, Heap, Value};
use crate::{budget, depth};

impl Interpreter<'_> {
    /// `S(process)`. Whether all of it is data shows when it is encoded.
    pub fn snapshot(&mut self, process: &Process) -> Outcome<Value> {
        budget::work(1)?;
        match process {
            Process::Halted => Ok(Value::inr(Value::Unit)),
            Process::Running(running) => depth::nested(|| self.snapshot_running(running)),
        }
    }

    fn snapshot_running(&mut self, running: &Running) -> Outcome<Value> {
        let inputs = running.inputs.iter().map(|input| self.snapshot(input));
        let inputs = inputs.collect::<Outcome<Vec<_>>>()?;
        let input = |index: usize| inputs[index].clone();
        let held = || self.factory.bag(running.held.iter().cloned());
        let payload = match running.class.combinator {
            C::Base(_) | C::From(_) | C::Output => Value::Unit,
            C::Compose => Value::list(inputs.into_iter())?,
            C::Par | C::Until | C::OrElse => Value::pair(input(0), input(1)),
            C::Bind => {
                let mut children = Vec::with_capacity(running.children.len());
                for (value, child) in &running.children {
                    children.push(Value::pair(value.clone(), self.snapshot(child)?));
                }
                Value::pair(input(0), self.factory.bag(children)?)
            }
            C::Once => return Ok(input(0)),
            C::State | C::Memory => Value::pair(held()?, Value::list(inputs.into_iter())?),
            C::Prior => Value::pair(held()?, input(0)),
            C::Default | C::Whole => input(0),
            C::Skip => Value::pair(Value::bool(running.has_stepped), input(0)),
            C::Machine => self.call(&running.class.operands[2], &running.held)?,
            C::OnLoc | C::At => unreachable!("these start another process"),
        };
        Ok(Value::inl(payload))
    }

    /// The process of `class` at `here` that had this snapshot.
    pub fn restore(&mut self, class: &Value, here: &Value, snapshot: &Value) -> Outcome<Process> {
        budget::work(1)?;
        match snapshot {
            Value::Inl(payload) => depth::nested(|| {
                self.restore_running(class.as_class()?, here, snapshot, &payload.content)
            }),
            Value::Inr(unit) => unit.content.as_unit().map(|()| Process::Halted),
            _ => Err(snapshot.is_not("an injection as the snapshot of a process")),
        }
    }

    fn restore_running(
        &mut self,
        class: &Heap<Class>,
        here: &Value,
        snapshot: &Value,
        payload: &Value,
    ) -> Outcome<Process> {
        let operands = &class.operands;
        let mut running = Running::new(class);
        let inputs: SmallVec<[Value; 2]> = match class.combinator {
            C::Base(_) | C::From(_) | C::Output => payload.as_unit().map(|()| smallvec![])?,
            C::Compose => payload.elements()?.into(),
            C::Par | C::Until | C::OrElse => {
                let (left, right) = payload.as_pair()?;
                smallvec![left.clone(), right.clone()]
            }
            C::Bind => {
                let (input, children) = payload.as_pair()?;
                running.children = self.restore_children(&operands[1], here, children)?;
                smallvec![input.clone()]
            }
            C::Once => smallvec![snapshot.clone()],
            C::OnLoc => {
                let chosen = self.call(&operands[0], [here])?;
                return self.restore(&chosen, here, snapshot);
            }
            C::At if self.is_among(here, &operands[1])? => {
                return self.restore(&operands[0], here, snapshot);
            }
            C::At => return Err(fault("a process runs where its `at` excludes it")),
            C::State | C::Memory => {
                let (states, inputs) = payload.as_pair()?;
                running.held = bag_elements(states)?.into();
                inputs.elements()?.into()
            }
            C::Prior => {
                let (latest, input) = payload.as_pair()?;
                running.held = bag_elements(latest)?.into();
                smallvec![input.clone()]
            }
            C::Default | C::Whole => smallvec![payload.clone()],
            C::Skip => {
                let (has_stepped, input) = payload.as_pair()?;
                running.has_stepped = has_stepped.as_bool()?;
                smallvec![input.clone()]
            }
            C::Machine => {
                running.held.push(self.call(&operands[3], [here, payload])?);
                smallvec![]
            }
        };
        let classes = class_operands(class);
        if classes.len() != inputs.len() {
            let (name, expected, found) = (class.combinator.name(), classes.len(), inputs.len());
            return Err(fault(format_args!(
                "expected {expected} input(s) in the snapshot of a `{name}`, found {found}"
            )));
        }
        for (class, input) in classes.zip(&inputs) {
            running.inputs.push(self.restore(class, here, input)?);
        }
        Ok(running.into_process())
    }

    fn restore_children(
        &mut self,
        spawn: &Value,
        here: &Value,
        snapshots: &Value,
    ) -> Outcome<Vec<(Value, Process)>> {
        let mut children = Vec::new();
        for child in bag_elements(snapshots)? {
            let (value, snapshot) = child.as_pair()?;
            let class = self.call(spawn, [value])?;
            match self.restore(&class, here, snapshot)? {
                Process::Halted => {}
                child => children.push((value.clone(), child)),
            }
        }
        Ok(children)
    }
}

fn bag_elements(bag: &Value) -> Outcome<Vec<Value>> {
    let mut elements = Vec::new();
    bag.as_bag()?.spill(&mut elements)?;
    Ok(elements)
}
