//! Writes functions in a structured style, with registers that can be assigned.

use std::rc::Rc;
use std::sync::Arc;

use super::effect::{Age, Count, Header};
use super::plan::{Layout, Node, Slot, Storage};
use super::step::Stepped;
use crate::optimise::finish::define;
use crate::optimise::graph::{
    Builder, Def, End, Graph, Id, Ids, Inlining, Map, Op, Operator, Statement,
};
use crate::optimise::library::Library;
use crate::optimise::lower::lower_globals;
use crate::value::View;
use crate::{HeaderTable, Kind, Names, Prim, Shape, Type, Value, Var};

/// The functions of the library that most steps run. No other is worth copying.
const FREQUENT: [&str; 4] = ["reverse-onto", "take-onto", "crowded", "element"];

/// The program that fusion adds globals to.
pub(super) struct Unit<'g> {
    pub graph: &'g mut Graph,
    pub globals: Vec<Statement>,
    pub table: Option<&'g HeaderTable>,
    /// The size of all that [`Self::function`] has written.
    pub written: usize,
    library: Library,
    library_names: Names,
    imported: Map<Var, Id>,
}

impl<'g> Unit<'g> {
    pub fn new(
        graph: &'g mut Graph,
        globals: Vec<Statement>,
        table: Option<&'g HeaderTable>,
        class: Shape,
    ) -> Self {
        Self {
            graph,
            globals,
            table,
            written: 0,
            library: Library::new(class),
            library_names: Names::default(),
            imported: Map::default(),
        }
    }

    pub fn add_global(&mut self, statement: Statement) {
        statement
            .ids()
            .iter()
            .for_each(|&id| self.graph[id].global = true);
        self.globals.push(statement);
    }

    /// A function of the library.
    pub fn library(&mut self, name: &str) -> Id {
        let var = self.library.get(name, &mut self.library_names);
        let new = std::mem::take(&mut self.library.globals);
        for statement in lower_globals(self.graph, &self.library_names, &mut self.imported, &new) {
            self.add_global(statement);
        }
        let id = self.imported[&var];
        if let (true, Def::Function(function)) =
            (!FREQUENT.contains(&name), &mut self.graph[id].def)
        {
            Rc::make_mut(function).inlining = Inlining::Never;
        }
        id
    }

    /// The declared type of the bodies that come with `header`.
    pub fn body_type(&self, header: Id) -> Option<&'g Type> {
        let View::Tok(name) = self.graph.value(header)?.view() else {
            return None;
        };
        Some(&self.table?.headers.get(name)?.body)
    }

    /// Records that the parameter `body` is the body of a message with `header`.
    pub fn declare_body(&mut self, body: Id, header: Header) {
        self.graph[body].ty = header
            .name()
            .and_then(|header| self.body_type(header))
            .cloned()
            .map(Arc::new);
    }

    /// A global function that returns what `body` gives.
    pub fn function<const N: usize>(
        &mut self,
        hint: &str,
        params: [&str; N],
        inlining: Inlining,
        body: impl FnOnce(&mut Code<'_, 'g>, [Id; N]) -> Id,
    ) -> Id {
        let name = self.graph.variable(hint);
        let params = params.map(|hint| self.graph.variable(hint));
        let mut code = Code {
            unit: self,
            builder: Builder::new(),
            registers: Vec::new(),
            frames: 0,
            stepped: Vec::new(),
        };
        let result = body(&mut code, params);
        code.builder.end(End::Return(result));
        let blocks = code.builder.blocks;
        define(self.graph, name, params.into(), blocks, inlining);
        self.written += self
            .graph
            .function(name)
            .map_or(0, |function| function.size);
        self.add_global(Statement::Value(name));
        name
    }
}

/// A variable that can be assigned. It lasts to the end of the branch or the round that made it.
#[derive(Clone, Copy)]
pub(super) struct Register(usize);

/// A state record, with a register for each slot.
#[derive(Clone, Copy)]
pub(super) struct Frame<'p> {
    layout: &'p Layout,
    pub number: usize,
    first: usize,
    /// Whether any slot has been written.
    pub changed: Register,
    pub age: Age,
}

impl Frame<'_> {
    pub fn register(self, slot: Slot) -> Register {
        Register(self.first + slot.0)
    }
}

/// A function that is being written.
pub(super) struct Code<'u, 'g> {
    pub unit: &'u mut Unit<'g>,
    builder: Builder,
    registers: Vec<Id>,
    frames: usize,
    /// The classes that have been stepped on every path to here, by the numbers of their frames.
    pub stepped: Vec<((usize, *const Node), Stepped)>,
}

impl Code<'_, '_> {
    pub fn constant(&mut self, value: Value) -> Id {
        self.unit.graph.constant(value)
    }

    pub fn op(&mut self, operator: Operator, operands: &[Id]) -> Id {
        self.builder
            .emit(self.unit.graph, Op::new(operator, operands))
    }

    pub fn prim(&mut self, prim: Prim, operands: &[Id]) -> Id {
        self.op(prim.into(), operands)
    }

    /// A primitive whose operands are sure to be right, even in an untyped program.
    pub fn safe(&mut self, prim: Prim, operands: &[Id]) -> Id {
        let id = self.prim(prim, operands);
        self.unit.graph[id].total = true;
        id
    }

    pub fn halves(&mut self, pair: Id) -> [Id; 2] {
        [Prim::Fst, Prim::Snd].map(|half| self.safe(half, &[pair]))
    }

    pub fn is_pair(&mut self, value: Id) -> Id {
        if value == Id::UNIT {
            Id::FALSE
        } else {
            self.prim(Prim::Is(Kind::Pair), &[value])
        }
    }

    pub fn call(&mut self, function: Id, arguments: &[Id]) -> Id {
        self.builder
            .emit(self.unit.graph, Op::call(function, arguments))
    }

    pub fn library(&mut self, name: &str, arguments: &[Id]) -> Id {
        let function = self.unit.library(name);
        self.call(function, arguments)
    }

    pub fn register(&mut self, initial: Id) -> Register {
        self.registers.push(initial);
        Register(self.registers.len() - 1)
    }

    pub fn get(&self, register: Register) -> Id {
        self.registers[register.0]
    }

    pub fn set(&mut self, register: Register, value: Id) {
        self.registers[register.0] = value;
    }

    /// Puts `item` in front of the list in `register`.
    pub fn prepend(&mut self, item: Id, register: Register) {
        let list = self.prim(Prim::Pair, &[item, self.get(register)]);
        self.set(register, list);
    }

    pub fn branch(
        &mut self,
        condition: Id,
        yes: impl FnOnce(&mut Self),
        no: impl FnOnce(&mut Self),
    ) {
        match condition.as_bool() {
            Some(true) => return yes(self),
            Some(false) => return no(self),
            None => {}
        }
        let [first, second] = self.builder.fork(condition);
        let before = self.registers.clone();
        let stepped = self.stepped.len();
        self.builder.current = first;
        yes(self);
        self.stepped.truncate(stepped);
        let (yes_end, after_yes) = (
            self.builder.current,
            std::mem::replace(&mut self.registers, before.clone()),
        );
        self.builder.current = second;
        no(self);
        self.stepped.truncate(stepped);
        self.registers.truncate(before.len());
        let next = self.builder.block(Vec::new());
        let (mut from_yes, mut from_no) = (Ids::new(), Ids::new());
        for (value, other) in self
            .registers
            .iter_mut()
            .zip(after_yes)
            .filter(|(value, other)| **value != *other)
        {
            from_yes.push(other);
            from_no.push(*value);
            *value = self.unit.graph.temporary();
            self.builder.blocks[next].params.push(*value);
        }
        self.builder.end(End::Jump(next, from_no));
        self.builder.blocks[yes_end].end = End::Jump(next, from_yes);
        self.builder.current = next;
    }

    pub fn when(&mut self, condition: Id, then: impl FnOnce(&mut Self)) {
        self.branch(condition, then, |_| {});
    }

    /// Assigns what `value` gives.
    pub fn assign(&mut self, register: Register, value: impl FnOnce(&mut Self) -> Id) {
        let value = value(self);
        self.set(register, value);
    }

    pub fn choose(
        &mut self,
        condition: Id,
        yes: impl FnOnce(&mut Self) -> Id,
        no: impl FnOnce(&mut Self) -> Id,
    ) -> Id {
        let result = self.register(Id::UNIT);
        self.branch(
            condition,
            |code| code.assign(result, yes),
            |code| code.assign(result, no),
        );
        self.get(result)
    }

    pub fn and(&mut self, a: Id, b: Id) -> Id {
        if b == Id::TRUE {
            a
        } else {
            self.choose(a, |_| b, |_| Id::FALSE)
        }
    }

    pub fn or(&mut self, a: Id, b: Id) -> Id {
        if b == Id::FALSE {
            a
        } else {
            self.choose(a, |_| Id::TRUE, |_| b)
        }
    }

    /// A loop that gives `round` each item of `list`, and the items after it.
    pub fn repeat(&mut self, list: Id, round: impl FnOnce(&mut Self, [Id; 2])) {
        let rest = self.register(list);
        let initial = self.registers.clone();
        let params: Vec<Id> = initial
            .iter()
            .map(|_| self.unit.graph.temporary())
            .collect();
        let head = self.builder.block(params.clone());
        self.builder.end(End::Jump(head, initial[..].into()));
        self.builder.current = head;
        self.registers.clone_from(&params);
        let more = self.is_pair(self.get(rest));
        let [body, exit] = self.builder.fork(more);
        self.builder.current = body;
        let cell = self.halves(self.get(rest));
        self.set(rest, cell[1]);
        round(self, cell);
        self.registers.truncate(params.len());
        self.builder.end(End::Jump(head, self.registers[..].into()));
        self.builder.current = exit;
        for ((value, param), initial) in self.registers.iter_mut().zip(params).zip(initial) {
            *value = if *value == param { initial } else { param };
        }
    }

    /// Runs `body` on each item of a list of `count` items. Only [`Count::Many`] takes a loop.
    pub fn for_each(&mut self, list: Id, count: Count, body: impl FnOnce(&mut Self, Id)) {
        if count == Count::Many && list != Id::UNIT {
            return self.repeat(list, |code, [item, _]| body(code, item));
        }
        let any = self.any(list, count);
        self.when(any, |code| {
            let item = code.safe(Prim::Fst, &[list]);
            body(code, item);
        });
    }

    /// Whether a list of `count` items has any.
    pub fn any(&mut self, list: Id, count: Count) -> Id {
        match count {
            Count::Zero => Id::FALSE,
            Count::One => Id::TRUE,
            Count::AtMostOne | Count::Many => self.is_pair(list),
        }
    }

    /// Adds a list of `count` items to the list in `register`.
    pub fn extend(&mut self, register: Register, list: Id, count: Count) {
        let old = self.get(register);
        if old == Id::UNIT {
            return self.set(register, list);
        }
        if count != Count::Many {
            return self.for_each(list, count, |code, item| code.prepend(item, register));
        }
        let any = self.is_pair(list);
        self.when(any, |code| {
            let both = code.is_pair(old);
            let all = code.choose(both, |code| code.library("merge", &[list, old]), |_| list);
            code.set(register, all);
        });
    }

    /// A frame whose slots hold nothing yet.
    pub fn blank<'p>(&mut self, layout: &'p Layout, age: Age) -> Frame<'p> {
        let first = self.registers.len();
        self.registers.resize(first + layout.slots.len(), Id::UNIT);
        self.frames += 1;
        Frame {
            layout,
            number: self.frames,
            first,
            changed: self.register(Id::FALSE),
            age,
        }
    }

    pub fn unpack<'p>(&mut self, layout: &'p Layout, record: Id, age: Age) -> Frame<'p> {
        let frame = self.blank(layout, age);
        for (slot, storage) in layout.slots.iter().enumerate() {
            if let Storage::Settled(value) = *storage {
                self.set(frame.register(Slot(slot)), value);
            }
        }
        for (field, &slot) in (0..).zip(&layout.fields) {
            let value = self.safe(Prim::Field(layout.shape, field), &[record]);
            self.set(frame.register(slot), value);
        }
        frame
    }

    pub fn pack(&mut self, frame: Frame<'_>) -> Id {
        let mut fields: Ids = frame
            .layout
            .fields
            .iter()
            .map(|&slot| self.read(frame, slot))
            .collect();
        fields.resize(frame.layout.shape.fields.into(), Id::UNIT);
        self.prim(Prim::Record(frame.layout.shape), &fields)
    }

    pub fn read(&self, frame: Frame<'_>, slot: Slot) -> Id {
        self.get(frame.register(slot))
    }

    pub fn write(&mut self, frame: Frame<'_>, slot: Slot, value: Id) {
        self.set(frame.register(slot), value);
        self.set(frame.changed, Id::TRUE);
    }

    /// The value here of a variable that the class in `frame` was made with.
    pub fn captured(&self, frame: Frame<'_>, id: Id) -> Id {
        frame
            .layout
            .captures
            .get(&id)
            .map_or(id, |&slot| self.read(frame, slot))
    }

    pub fn capture(&mut self, frame: Frame<'_>, id: Id, value: Id) {
        self.write(frame, frame.layout.captures[&id], value);
    }
}
