//! EventML: what specifications compute, and how they are refused.

mod classes;
mod expressions;
mod folds;
mod limits;
mod linking;
mod manual;
mod mistakes;
mod mutation;

use bisim_eval_tree::Tree;
use bisim_eventml::{Config, Error, NoIncludes, Source, Spec};
use bisim_ir::{Evaluator, Event, Limits, Options, Output, Process, Program, Stop, Value};

fn check(text: &str) -> Result<Spec, Error> {
    Spec::check(Source::new("test.esh", text), &NoIncludes)
}

fn config(parameters: &str) -> Config {
    Config::parse(Source::new(
        "test.emlc",
        format!("%parameters\n{parameters}"),
    ))
    .unwrap()
}

fn link(text: &str, parameters: &str) -> Result<Program, Error> {
    check(text)?.link(&config(parameters))
}

/// The title of the first reason why `text` does not check.
#[track_caller]
fn refusal(text: &str) -> String {
    title(check(text).map(drop))
}

#[track_caller]
fn title<T: std::fmt::Debug>(result: Result<T, Error>) -> String {
    result.unwrap_err().diagnostics()[0].title.clone()
}

/// The names that `import` accepts, apart from operators.
fn library_names() -> impl Iterator<Item = &'static str> {
    let declared = include_str!("../../../src/library.esh")
        .lines()
        .filter_map(|line| {
            let (keyword, rest) = line.split_once(' ')?;
            ["constant", "let", "letrec", "class"]
                .contains(&keyword)
                .then(|| rest.split(' ').next())?
        });
    declared.filter(|&name| name != "op" && !name.ends_with('\''))
}

/// One line that imports the whole library.
fn imports() -> String {
    format!("import {}", library_names().collect::<Vec<_>>().join(" "))
}

fn start(program: &Program, location: &str, limits: Limits) -> Result<Box<dyn Process>, Stop> {
    Tree.compile(
        program,
        Options {
            limits,
            ..Options::default()
        },
    )
    .unwrap()
    .start(location)
}

fn step(
    process: &mut dyn Process,
    sender: &str,
    header: &str,
    body: &Value,
) -> Result<Vec<Output>, Stop> {
    let mut bytes = Vec::new();
    process.step(
        Event {
            sender,
            header,
            body: body.as_ref(),
        },
        &mut bytes,
    )?;
    Ok(Output::read_sorted(&bytes).unwrap())
}

/// A specification that answers `ask` with `expression`, which starts line 2.
fn answering(declarations: &str, expression: &str) -> String {
    let defined = format!("{} {declarations} let it () =\n{expression} ;;", imports());
    let spec = check(&defined).unwrap();
    let function = spec.types().display(spec.definitions().last().unwrap().ty);
    let ty = function
        .strip_prefix("Unit -> ")
        .unwrap()
        .replace("'a", "Unit")
        .replace("'b", "Unit");
    format!(
        "{defined}\ninput ask : Unit output answer : {ty}\nmain (\\here.\\_. {{answer'send here (it ())}}) o ask'base"
    )
}

/// The answer of a program that [`answering`] wrote, or why there is none.
fn answer(program: &Program, limits: Limits) -> String {
    let outputs = start(program, "here", limits)
        .and_then(|mut process| step(&mut *process, "there", "ask", &Value::unit()));
    outputs.map_or_else(
        |stop| stop.to_string(),
        |outputs| outputs[0].body.to_string(),
    )
}

fn evaluate_within(declarations: &str, expression: &str, limits: Limits) -> String {
    answer(
        &link(&answering(declarations, expression), "").unwrap(),
        limits,
    )
}

fn evaluate(declarations: &str, expression: &str) -> String {
    evaluate_within(declarations, expression, Limits::DEFAULT)
}

/// Requires each line of `facts` to be true after `declarations`, and within `limits`.
#[track_caller]
fn assert_facts_within(declarations: &str, facts: &str, limits: Limits) {
    let facts: Vec<_> = facts
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .collect();
    let numbered: Vec<_> = facts
        .iter()
        .enumerate()
        .map(|(index, fact)| format!("({index}, ({fact}))"))
        .collect();
    let false_ones = format!(
        "mapfilter fst (\\(_, holds). !holds) [{}]",
        numbered.join(";\n")
    );
    assert_eq!(
        evaluate_within(declarations, &false_ones, limits),
        "unit",
        "the false ones, from 0, of {facts:#?}"
    );
}

#[track_caller]
fn assert_facts(declarations: &str, facts: &str) {
    assert_facts_within(declarations, facts, Limits::DEFAULT);
}
