//! The command looks for a refutation first, which would hide a wrong proof. These tests do not.

use std::fmt::Write as _;
use std::fs;
use std::process::Command;

use bisim_eventml::{Config, NoIncludes, Source, Spec};
use bisim_logic::prove::{Prover, Reply, Solver, SolverError, Verdict};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{FIXTURES, broken_copies};
use crate::support::{Folder, fixture};

/// Says only whether z3 finds a contradiction.
struct Z3(Folder);

impl Solver for Z3 {
    fn check(&mut self, script: &str, _: &[String]) -> Result<Reply, SolverError> {
        self.0.write("query.smt2", format!("{script}(check-sat)"));
        let mut z3 = Command::new("z3");
        // A limit on work gives the same answers on a busy machine.
        let z3 = z3.args(["-nw", "-T:60", "rlimit=500000"]);
        let said = z3.arg(self.0.path("query.smt2")).output().unwrap().stdout;
        Ok(match String::from_utf8(said).unwrap().trim() {
            "unsat" => Reply::Unsat,
            "sat" => Reply::Sat(Vec::new()),
            "unknown" | "timeout" => Reply::Unknown(Vec::new()),
            other => panic!("z3 says {other} to\n{script}"),
        })
    }
}

/// Leaves the prover nothing but its random search.
struct Silent;

impl Solver for Silent {
    fn check(&mut self, _: &str, _: &[String]) -> Result<Reply, SolverError> {
        Ok(Reply::Timeout)
    }
}

fn checked(text: &str) -> Spec {
    let spec = Spec::check(Source::new("test.esh", text), &NoIncludes);
    spec.unwrap_or_else(|error| panic!("{}", error.render(false)))
}

/// The names of the properties that induction proves.
fn proved(spec: &Spec) -> Vec<&str> {
    let (config, mut z3) = (Config::default(), Z3(Folder::new()));
    let mut prover = Prover::new(spec, &config).unwrap();
    let properties = spec.properties().iter().filter(|property| {
        let verdict = prover.by_induction_alone(property, &mut z3);
        matches!(verdict.unwrap(), Verdict::Proved(_))
    });
    properties.map(|property| &*property.name).collect()
}

/// The length of the history with which the search alone refutes the property.
fn refutation(spec: &Spec, name: &str) -> Option<usize> {
    let config = Config::default();
    let property = spec.properties().iter().find(|found| found.name == name);
    let mut prover = Prover::new(spec, &config).unwrap();
    match prover.prove(property.unwrap(), &mut Silent).unwrap() {
        Verdict::Refuted(refutation) => Some(refutation.history.len()),
        _ => None,
    }
}

#[test]
fn a_refutation_needs_no_answer_from_the_solver_and_is_short() {
    let spec = checked(&fs::read_to_string(fixture("prove/specs/traps.esh")).unwrap());
    assert_eq!(refutation(&spec, "false_guarded"), Some(1));
    assert_eq!(refutation(&spec, "false_small_steps"), Some(3));
    assert_eq!(refutation(&spec, "true_ticks"), None);
}

#[test]
#[ignore = "needs z3"]
fn induction_proves_nothing_false_in_the_fixtures() {
    for name in FIXTURES {
        let spec = checked(&fs::read_to_string(fixture(&format!("prove/specs/{name}"))).unwrap());
        let (right, wrong): (Vec<_>, Vec<_>) = proved(&spec)
            .into_iter()
            .partition(|name| name.starts_with("true_"));
        assert!(right.len() > 5 && wrong.is_empty(), "{name}: {wrong:?}");
    }
}

#[test]
#[ignore = "needs z3"]
fn induction_proves_nothing_that_a_broken_two_thirds_lacks() {
    for (property, text) in broken_copies() {
        let spec = checked(&text);
        assert!(!proved(&spec).contains(&property), "{property}");
    }
}

/// In these, `X` and `Y` stand for earlier classes, `K` for a small number and `T` for a transition.
const CLASSES: &[&str] = &[
    "State(\\_. K, T, X)",
    "State(\\_. K, T, a'base, T, b'base)",
    "State(\\_. K, T, X, T, Y)",
    "Memory(\\_. K, T, X)",
    "Memory(\\_. K, T, a'base, T, Y)",
    "(\\_. \\x. if x > K then {x} else {}) o X",
    "(\\_. \\x. {x; K}) o X",
    "(\\l. \\x. \\s. {(T) l x s}) o (X, Y)",
    "(\\l. \\x. \\s. {(T) l x s}) o (X, Prior(self) ? (\\_. {K}))",
    "(\\_. \\all. {bag-size all}) oo X",
    "X || Y",
    "X until Y",
    "X ?? Y",
    "X ? (\\_. {K})",
    "X >>= (\\n. Memory(\\_. n, T, Y))",
    "X >>= (\\_. Y)",
    "Once(X)",
    "Skip(X)",
    "Prior(X)",
    "Output(\\_. {K})",
];

const TRANSITIONS: &[&str] = &[
    "imax x s",
    "imax x s",
    "s + 1",
    "s + 1",
    "x",
    "s",
    "K",
    "modulus x 3",
    "s + modulus 5 x",
    "if x > s then s + 1 else s",
    "0 * (1 / x) + x",
];

const PROPERTIES: &[&str] = &[
    "invariant P on s in X == s >= K",
    "invariant P on s in X == s >= 0",
    "invariant P on s in X == s <= K + 1",
    "invariant P on s in X == s <> K",
    "ordering P on s then t in X == s <= t",
    "ordering P on s then t in X == s <= t",
    "ordering P on s then t in X == s < t",
    "ordering P on s then t in X == t <= s + 1",
    "progress P on s then t in X with Y == s < t",
    "progress P on s then t in X with v in Y and condition (r). v > r == s < t",
    "progress P on s then t in X with v in Y and condition (r). v > r == v <= t",
    "memory P on s then t in X with v in Y == v <= t",
    "memory P on s then t in X with v in Y == v <= s",
    "memory P on s then t in X with v in Y == s < t",
];

/// One of `forms`, with its capitals filled in.
fn fill(random: &mut ChaCha8Rng, forms: &[&str], classes: usize) -> String {
    let (form, mut text) = (forms.choose(random).unwrap(), String::new());
    for character in form.chars() {
        text += &match character {
            'K' => random.random_range(0..3).to_string(),
            'X' if random.random_bool(0.5) => format!("C{}", classes - 1),
            'X' | 'Y' => format!("C{}", random.random_range(0..classes)),
            'T' => format!("(\\_. \\x. \\s. {})", fill(random, TRANSITIONS, 0)),
            other => other.to_string(),
        };
    }
    text
}

fn random_spec(seed: u64) -> String {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let mut text = "import imax modulus bag-size\ninput a : Int\ninput b : Int\n\
        class C0 = a'base ;;\nclass C1 = b'base ;;\n"
        .to_owned();
    for class in 2..6 {
        writeln!(text, "class C{class} = {} ;;", fill(random, CLASSES, class)).unwrap();
        for number in 0..5 {
            let property = fill(random, PROPERTIES, class + 1);
            let name = format!("p{class}_{number}");
            writeln!(text, "{} ;;", property.replace('P', &name)).unwrap();
        }
    }
    text
}

#[test]
#[ignore = "needs z3"]
fn no_history_breaks_what_is_proved_of_random_classes() {
    let seeds = crate::support::full_run().unwrap_or(8);
    let (mut proofs, mut properties) = (0, 0);
    for seed in 0..seeds {
        let text = random_spec(seed);
        let spec = checked(&text);
        for name in proved(&spec) {
            assert_eq!(refutation(&spec, name), None, "{name} in\n{text}");
            proofs += 1;
        }
        properties += spec.properties().len();
    }
    println!("{proofs} of {properties} properties were proved");
    assert!(proofs > properties / 20 && proofs < properties / 2);
}
