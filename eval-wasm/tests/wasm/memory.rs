//! Memory is reclaimed. These tests drive the module as `docs/wasm.md` says, to see its size.

use bisim_eval_wasm::{Wasm, module};
use bisim_ir::{Containers, Evaluator, Options, Program, Value};
use wasmtime::{Engine, Instance, Memory, Module, Store, TypedFunc};

use crate::support::{Subject, answering, machine, with_containers};

const INBOX: u32 = 16;
const STACK_KIB: u32 = 256;

struct Embedding {
    store: Store<()>,
    memory: Memory,
    step: TypedFunc<(u32, u32, u32, u32, u32), ()>,
}

impl Embedding {
    fn start(program: &Program, options: Options) -> Self {
        let mut store = Store::new(&Engine::default(), ());
        let module = Module::new(store.engine(), module(program, options).unwrap()).unwrap();
        let instance = Instance::new(&mut store, &module, &[]).unwrap();
        let start = instance
            .get_typed_func::<_, ()>(&mut store, "start")
            .unwrap();
        start.call(&mut store, (INBOX, 0, STACK_KIB)).unwrap();
        Self {
            memory: instance.get_memory(&mut store, "memory").unwrap(),
            step: instance.get_typed_func(&mut store, "step").unwrap(),
            store,
        }
    }

    /// Sends each number from a sender that is named after it, and gives the size of memory.
    fn send_all(&mut self, numbers: std::ops::Range<u32>) -> usize {
        for number in numbers {
            let (sender, body) = (number.to_string(), Value::int(number.into()));
            let input = [sender.as_bytes(), b"h", body.bytes()];
            let [sender, header, body] = input.map(|part| part.len() as u32);
            self.memory
                .write(&mut self.store, INBOX as usize, &input.concat())
                .unwrap();
            let arguments = (INBOX, sender, header, body, STACK_KIB);
            self.step.call(&mut self.store, arguments).unwrap();
        }
        self.memory.data_size(&self.store)
    }
}

#[test]
fn stays_flat_while_the_state_is_bounded() {
    let step = "(pair (map-put (map-remove state (sub body 20)) body sender) sender)";
    let program = machine("", "'(map)", step);
    for containers in Containers::ALL {
        let mut embedding = Embedding::start(&program, with_containers(containers));
        let early = embedding.send_all(0..500_000);
        assert_eq!(
            embedding.send_all(500_000..1_000_000),
            early,
            "{containers:?}"
        );
        assert!(early < 1 << 20, "{containers:?} takes {early} bytes");
    }
}

#[test]
fn a_growing_state_is_kept_whole() {
    let step = "(pair (map-put state body (pair header body)) (map-get state (div body 2)))";
    let options = with_containers(Containers::Hash);
    let mut subject = Subject::start(Wasm::Winch, &machine("", "'(map)", step), options);
    subject.send("0", &Value::int(0)).unwrap();
    for key in 1..100_000 {
        let earlier = Value::pair(&Value::tok(&(key / 2).to_string()), &Value::int(key / 2));
        assert_eq!(
            subject.send(&key.to_string(), &Value::int(key)),
            Ok(Value::inl(&earlier))
        );
    }
}

#[test]
fn many_processes_live_at_once_and_dropped_ones_are_freed() {
    let program = answering("", "(pair body state)");
    let executable = Wasm::Winch.compile(&program, Options::default()).unwrap();
    // Each reserves 4 GiB, so all of these together would not fit in 47 bits of address.
    for _ in 0..70 {
        let start = |_| Subject(executable.start("here").unwrap());
        let mut subjects: Vec<_> = (0..500).map(start).collect();
        for (number, subject) in (0..).zip(&mut subjects) {
            assert_eq!(
                subject.ask_int(number),
                Ok(Value::list([Value::int(number)]))
            );
        }
    }
}
