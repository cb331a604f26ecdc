//! z3, as a process for each query.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use bisim_logic::prove::{Reply, Solver, SolverError};
use easy_smt::{Context, ContextBuilder};

use crate::outcome::Failure;

const HOW_TO_GET: &str = "\
install z3 with `apt install z3`, `brew install z3` or `pip install z3-solver`, or from
https://github.com/Z3Prover/z3/releases, and put it on the PATH or name it with `--solver`";

pub struct Z3 {
    program: PathBuf,
    seconds: u32,
    /// Where to keep each query.
    folder: Option<PathBuf>,
    queries: usize,
}

impl Z3 {
    /// Fails unless `program` runs, and tells a contradiction from a truth.
    pub fn new(program: &Path, seconds: u32, folder: Option<PathBuf>) -> Result<Self, Failure> {
        let solver = Self {
            program: program.to_owned(),
            seconds,
            folder,
            queries: 0,
        };
        let name = program.display();
        let title = match ["(assert false)", "(assert true)"].map(|script| solver.run(script, &[]))
        {
            [Ok(Ok(Reply::Unsat)), Ok(Ok(Reply::Sat(_)))] => return Ok(solver),
            [Err(error), _] if error.kind() == ErrorKind::NotFound => {
                format!("proofs need an SMT solver, and `{name}` was not found")
            }
            [Err(error), _] => format!("`{name}` does not work as z3 does: {error}"),
            _ => format!("`{name}` does not answer as z3 does"),
        };
        Err(Failure::with_help(title, HOW_TO_GET))
    }

    /// The reply, or else what the solver said in its place.
    fn run(&self, script: &str, probes: &[String]) -> io::Result<Result<Reply, String>> {
        // `-t` ends the search, and `-T` ends the process if that fails to.
        let seconds = u64::from(self.seconds);
        let limits = [
            format!("-t:{}", seconds * 1000),
            format!("-T:{}", 2 * seconds + 10),
        ];
        let fixed = ["-smt2", "-in", "-nw", "-memory:4096"].map(String::from);
        let mut builder = ContextBuilder::new();
        builder
            .solver(&self.program)
            .solver_args(fixed.into_iter().chain(limits));
        let context = &mut builder.build()?;
        // Without an answer to each command, the first thing said is a verdict or else an error.
        let verdict = exchange(
            context,
            &format!("(set-option :print-success false)\n{script}(check-sat)"),
        )?;
        let reply = match context.display(verdict).to_string().as_str() {
            "unsat" => return Ok(Ok(Reply::Unsat)),
            "timeout" => return Ok(Ok(Reply::Timeout)),
            "sat" => Reply::Sat,
            "unknown" => {
                let reason = exchange(context, "(get-info :reason-unknown)")?;
                let reason = context.display(reason).to_string();
                if reason.contains("timeout") || reason.contains("canceled") {
                    return Ok(Ok(Reply::Timeout));
                }
                Reply::Unknown
            }
            other => return Ok(Err(other.to_owned())),
        };
        Ok(Ok(reply(values(context, probes).unwrap_or_default())))
    }
}

fn exchange(context: &mut Context, commands: &str) -> io::Result<easy_smt::SExpr> {
    context.raw_send(context.atom(commands))?;
    context.raw_recv()
}

/// `Context::get_value` would panic where the solver has no model.
fn values(context: &mut Context, probes: &[String]) -> Option<Vec<String>> {
    probes.first()?;
    let pairs = exchange(context, &format!("(get-value ({}))", probes.join(" "))).ok()?;
    let value = |&pair| {
        Some(
            context
                .display(*context.get_list(pair)?.get(1)?)
                .to_string(),
        )
    };
    context.get_list(pairs)?.iter().map(value).collect()
}

impl Solver for Z3 {
    fn check(&mut self, script: &str, probes: &[String]) -> Result<Reply, SolverError> {
        self.queries += 1;
        let result = self.run(script, probes);
        if let Some(folder) = &self.folder {
            let answer = match result {
                Ok(Ok(Reply::Unsat)) => "unsat",
                Ok(Ok(Reply::Sat(_))) => "sat",
                _ => "unknown",
            };
            let path = folder.join(format!("{:03}.smt2", self.queries));
            fs::create_dir_all(folder)
                .and_then(|()| fs::write(&path, format!("{script}(check-sat)\n; {answer}\n")))
                .map_err(|error| {
                    SolverError::Unusable(format!("cannot write `{}`: {error}", path.display()))
                })?;
        }
        let ended = |_| SolverError::Refused("it ended without an answer".into());
        result.map_err(ended)?.map_err(SolverError::Refused)
    }
}
