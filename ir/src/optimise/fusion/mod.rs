//! Static fusion: writes one `machine` for the classes that are known at compile time, with a flat record
//! for its state and a step function for each header. Any other class is run through the library.

mod children;
mod choices;
mod code;
mod effect;
mod handlers;
mod keys;
mod lifecycle;
mod lift;
mod plan;
mod step;

use self::code::{Code, Unit};
use self::effect::{Age, Header};
use self::plan::{Layout, Node};
use self::step::Event;
use super::finish::finish;
use super::graph::{Block, End, Function, Graph, Id, Inlining, Op, Operator, Statement};
use super::library::Shapes;
use super::simplify::Budget;
use crate::{Combinator, HeaderTable, Prim, Shape, Value};

/// If a step function for each header takes more code than this, one function serves them all.
const SPECIALISED_SIZE: usize = 4000;
const SPECIALISED_SIZE_PER_NODE: usize = 60;

const STEP_PARAMS: [&str; 5] = ["l", "state", "sender", "header", "body"];

/// `top` with a `machine` for its `main`, unless it has one already.
pub(super) fn fuse(
    graph: &mut Graph,
    top: &Function,
    headers: Option<&HeaderTable>,
    shapes: &mut Shapes,
    class: Shape,
    budget: &mut Budget,
) -> Option<Function> {
    let machine = Operator::Class(Combinator::Machine);
    let main = top.results().next()?;
    if graph.op(main).is_some_and(|op| op.operator == machine) {
        return None;
    }
    let mut unit = Unit::new(graph, top.blocks[0].statements.clone(), headers, class);
    let (root, layout) = plan::plan(&mut unit, main, top.size, shapes, budget);
    let operands = [start, step, save, load].map(|write| write(&mut unit, &root, &layout));
    let mut statements = unit.globals;
    let main = graph.operation(Op::new(machine, &operands));
    statements.push(Statement::Value(main));
    let block = Block {
        statements,
        end: End::Return(main),
        ..Block::default()
    };
    Some(finish(graph, None, Vec::new(), vec![block]))
}

fn start(unit: &mut Unit<'_>, root: &Node, layout: &Layout) -> Id {
    unit.function("start", ["l"], Inlining::Normal, |code, [l]| {
        let frame = code.blank(layout, Age::First);
        let running = code.start(root, frame, l);
        code.process(running, |code| code.pack(frame))
    })
}

fn step(unit: &mut Unit<'_>, root: &Node, layout: &Layout) -> Id {
    let allowed = unit.written + SPECIALISED_SIZE + SPECIALISED_SIZE_PER_NODE * root.size;
    let mut cases = Vec::new();
    for header in root.headers() {
        cases.push((header, step_on(unit, root, layout, Header::Named(header))));
        if unit.written > allowed {
            return step_on(unit, root, layout, Header::Unknown);
        }
    }
    let otherwise = step_on(unit, root, layout, Header::Other);
    unit.function("step", STEP_PARAMS, Inlining::Normal, |code, params| {
        dispatch(code, &cases, otherwise, params)
    })
}

/// Each header keeps a function of its own, which bounds what a back end compiles at once.
fn step_on(unit: &mut Unit<'_>, root: &Node, layout: &Layout, known: Header) -> Id {
    unit.function(
        "step-on",
        STEP_PARAMS,
        Inlining::Never,
        |code, [l, state, sender, header, body]| {
            code.unit.declare_body(body, known);
            let frame = code.unpack(layout, state, Age::First);
            let event = Event {
                l,
                sender,
                header: known.name().unwrap_or(header),
                known,
                body,
            };
            let stepped = code.step(root, frame, event);
            let process = code.process(stepped.running, |code| {
                code.choose(code.get(frame.changed), |code| code.pack(frame), |_| state)
            });
            code.prim(Prim::Pair, &[process, stepped.outputs])
        },
    )
}

fn dispatch(code: &mut Code<'_, '_>, cases: &[(Id, Id)], otherwise: Id, params: [Id; 5]) -> Id {
    let [(known, function), rest @ ..] = cases else {
        return code.call(otherwise, &params);
    };
    let [.., header, _] = params;
    let matches = code.prim(Prim::Eq, &[header, *known]);
    code.choose(
        matches,
        |code| code.call(*function, &params),
        |code| dispatch(code, rest, otherwise, params),
    )
}

fn save(unit: &mut Unit<'_>, root: &Node, layout: &Layout) -> Id {
    unit.function("save", ["state"], Inlining::Normal, |code, [state]| {
        let frame = code.unpack(layout, state, Age::First);
        code.save(root, frame)
    })
}

fn load(unit: &mut Unit<'_>, root: &Node, layout: &Layout) -> Id {
    unit.function(
        "load",
        ["l", "payload"],
        Inlining::Normal,
        |code, [l, payload]| {
            let frame = code.blank(layout, Age::First);
            code.load(root, frame, l, payload);
            code.pack(frame)
        },
    )
}

impl Code<'_, '_> {
    /// `(inl state)` if `running` holds, and `(inr unit)` otherwise.
    fn process(&mut self, running: Id, state: impl FnOnce(&mut Self) -> Id) -> Id {
        let live = |code: &mut Self| {
            let state = state(code);
            code.prim(Prim::Inl, &[state])
        };
        self.choose(running, live, |code| {
            code.constant(Value::inr(&Value::unit()))
        })
    }
}
