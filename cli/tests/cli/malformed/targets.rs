//! Every reader of input, as a function from bytes. Each says whether it accepted them, and panics only
//! on a bug. The tests beside this file and the `cargo fuzz` targets in `fuzz/` both call these.
//!
//! Where a reader takes several files, NUL bytes separate them.

use std::hint::black_box;
use std::sync::{Arc, LazyLock};

use bisim_eventml::{Config, Error, Source, Spec};
use bisim_ir::optimise::optimise;
use bisim_ir::{
    Containers, Evaluator, Event, Executable, Limits, Options, Output, Process, Program, Value,
    ValueRef, verify,
};
use bisim_trace::Schema;

pub const COMBINATORS: [&str; 2] = [
    include_str!("../specs/combinators.esh"),
    include_str!("../specs/one.emlc"),
];
pub const PARAMETERS: [&str; 2] = [
    include_str!("../specs/parameters.esh"),
    include_str!("../specs/parameters.emlc"),
];

const LIMITS: Limits = Limits {
    work: 50_000,
    depth: 500,
    memory: 16 << 20,
};

/// The files in `bytes`. Those that are missing are empty.
fn files<const N: usize>(bytes: &[u8], names: [&str; N]) -> [Source; N] {
    let mut parts = bytes.splitn(N, |&byte| byte == 0);
    names.map(|name| {
        Source::new(
            name,
            String::from_utf8_lossy(parts.next().unwrap_or_default()),
        )
    })
}

/// A refusal must be one that can be shown.
fn accepted<T>(result: Result<T, Error>) -> Option<T> {
    result
        .map_err(|error| assert!(!error.render(false).is_empty()))
        .ok()
}

fn linked(spec: &Spec, config: Source) -> Option<Program> {
    let config = accepted(Config::parse(config))?;
    let program = accepted(spec.link(&config))?;
    verify(&program).unwrap();
    accepted(config.initial_messages(&program))?;
    Some(program)
}

fn checked(text: &str) -> Spec {
    Spec::check(Source::new("fixture.esh", text), &Vec::new()).unwrap()
}

/// The program of a specification and a configuration that are known to be right.
pub fn program([spec, config]: [&str; 2]) -> Program {
    linked(&checked(spec), Source::new("fixture.emlc", config)).unwrap()
}

/// A specification, its configuration, and `part.esh`, which it may include.
pub fn eventml(bytes: &[u8]) -> bool {
    let [spec, config, part] = files(bytes, ["a.esh", "a.emlc", "part.esh"]);
    accepted(Spec::check(spec, &vec![part])).is_some_and(|spec| {
        black_box((
            spec.warnings(),
            spec.parameters(),
            bisim_logic::formulas(&spec),
        ));
        linked(&spec, config).is_some()
    })
}

/// A configuration for [`PARAMETERS`].
pub fn config(bytes: &[u8]) -> bool {
    thread_local!(static SPEC: Spec = checked(PARAMETERS[0]));
    let [config] = files(bytes, ["a.emlc"]);
    SPEC.with(|spec| linked(spec, config).is_some())
}

/// A Nuprl program, its library and its configuration.
pub fn prog(bytes: &[u8]) -> bool {
    let [program, library, config] = files(bytes, ["a.prog", "alldefs", "a.emlc"]);
    let link = |config| bisim_eventml::prog::link(&program, Some(&library), &config);
    let program = accepted(Config::parse(config).and_then(link));
    program
        .inspect(|program| verify(program).unwrap())
        .is_some()
}

/// IR text. It must print and parse back, optimise, and run safely even if it is falsely `(typed)`.
pub fn ir(bytes: &[u8], evaluators: &[&dyn Evaluator]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let program = match text.parse::<Program>() {
        Ok(program) => program,
        Err(error) => {
            assert!(text.get(error.span.clone()).is_some(), "{error:?}");
            return false;
        }
    };
    verify(&program).unwrap();
    verify(&program.to_string().parse().unwrap()).unwrap();
    for program in [&program, &optimise(&program).unwrap()] {
        for evaluator in evaluators {
            let options = Options {
                limits: LIMITS,
                ..Options::default()
            };
            if let Ok(mut process) = evaluator.compile(program, options).unwrap().start("n1") {
                exercise(&mut *process);
            }
        }
    }
    true
}

/// A trace, for a program with types and for one without. What is read must be written and read back.
pub fn trace(bytes: &[u8]) -> bool {
    static SCHEMAS: LazyLock<[Schema; 2]> = LazyLock::new(|| {
        [program(PARAMETERS).headers.clone(), None]
            .map(|table| Schema::new(table, ["n1".to_owned()]))
    });
    let text = String::from_utf8_lossy(bytes);
    let read = |schema: &Schema| match schema.read(&text) {
        Ok(entries) => {
            for entry in entries {
                assert_eq!(
                    schema.read(&schema.line_json(&entry.line)).unwrap()[0].line,
                    entry.line
                );
            }
            true
        }
        Err(error) => {
            assert!(text.get(error.span.clone()).is_some(), "{error:?}");
            false
        }
    };
    SCHEMAS.each_ref().map(read).contains(&true)
}

/// [`COMBINATORS`] on each evaluator, with each kind of container and at both levels.
pub fn executables(evaluators: &[&dyn Evaluator]) -> Vec<Arc<dyn Executable>> {
    let plain = program(COMBINATORS);
    let optimised = optimise(&plain).unwrap();
    let builds = [
        (&plain, Containers::List),
        (&optimised, Containers::Ord),
        (&optimised, Containers::Hash),
    ];
    let compile = |evaluator: &dyn Evaluator, (program, containers)| {
        let options = Options {
            containers,
            seed: 1,
            limits: LIMITS,
            eager_collection: true,
        };
        evaluator.compile(program, options).unwrap()
    };
    evaluators
        .iter()
        .flat_map(|&evaluator| builds.map(|build| compile(evaluator, build)))
        .collect()
}

/// A snapshot in canonical bytes, for [`executables`]. Whatever is restored must be safe to run.
pub fn snapshot(bytes: &[u8], executables: &[Arc<dyn Executable>]) -> bool {
    let Ok(snapshot) = ValueRef::from_bytes(bytes) else {
        return false;
    };
    let restored = executables
        .iter()
        .filter_map(|executable| executable.restore("n1", snapshot).ok());
    restored.map(|mut process| exercise(&mut *process)).count() > 0
}

/// Takes a few steps, and gives the snapshots on the way.
pub fn exercise(process: &mut dyn Process) -> Vec<Vec<u8>> {
    let mut snapshots = Vec::new();
    for (header, body) in [
        ("a", "4"),
        ("b", r#"[1 "x" unit]"#),
        ("a", "3"),
        ("", "unit"),
        ("b", "[5 unit]"),
        ("a", "2"),
    ] {
        let (body, mut outputs) = (body.parse::<Value>().unwrap(), Vec::new());
        let stepped = process.step(
            Event {
                sender: "n2",
                header,
                body: body.as_ref(),
            },
            &mut outputs,
        );
        assert!(stepped.is_ok() || outputs.is_empty());
        black_box(Output::read_sorted(&outputs).ok());
        snapshots.extend(process.snapshot());
    }
    snapshots
}
