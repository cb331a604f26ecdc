//! The examples and figures of `docs/language.md`.

use std::collections::{BTreeMap, VecDeque};

use bisim_eventml::{Config, Source, limits};
use bisim_ir::Limits;

use super::{assert_facts, check, library_names, start, step};

const MANUAL: &str = include_str!("../../../../docs/language.md");

/// The fenced blocks of one language, joined.
pub fn blocks(language: &str) -> String {
    let opening = format!("```{language}");
    let mut is_inside = false;
    let lines = MANUAL.lines().filter(|line| {
        let was_inside = is_inside;
        is_inside = if was_inside {
            *line != "```"
        } else {
            *line == opening
        };
        was_inside && is_inside
    });
    let text: String = lines.flat_map(|line| [line, "\n"]).collect();
    assert!(!text.is_empty());
    text
}

pub fn tutorial_config() -> Config {
    Config::parse(Source::new("commit.emlc", blocks("emlc"))).unwrap()
}

/// What the tutorial's client is sent if nothing reaches `crashed`. Timers fire last.
fn outcomes(crashed: &str) -> Vec<String> {
    let config = tutorial_config();
    let program = check(&blocks("eventml")).unwrap().link(&config).unwrap();
    let mut processes: BTreeMap<_, _> = ["c", "w1", "w2"]
        .map(|name| (name, start(&program, name, Limits::DEFAULT).unwrap()))
        .into();
    let first = config.initial_messages(&program).unwrap().into_iter();
    let mut in_transit: VecDeque<_> = first
        .map(|message| ("u".to_owned(), message.to, message.header, message.body))
        .collect();
    let (mut timers, mut outcomes) = (VecDeque::new(), Vec::new());
    while let Some((sender, to, header, body)) =
        in_transit.pop_front().or_else(|| timers.pop_front())
    {
        match processes.get_mut(to.as_str()) {
            None => outcomes.push(format!("{header} {body}")),
            Some(_) if to == crashed => {}
            Some(process) => {
                for output in step(&mut **process, &sender, &header, &body).unwrap() {
                    let queue = if output.delay == 0.into() {
                        &mut in_transit
                    } else {
                        &mut timers
                    };
                    queue.push_back((
                        to.clone(),
                        output.to.to_string(),
                        output.header.to_string(),
                        output.body,
                    ));
                }
            }
        }
    }
    outcomes
}

#[test]
fn the_tutorial_commits_and_aborts() {
    assert_eq!(outcomes(""), ["outcome [1 true]", "outcome [2 false]"]);
    assert_eq!(outcomes("w2"), ["outcome [1 false]", "outcome [2 false]"]);
}

#[test]
fn the_facts_are_true() {
    assert_facts("", &blocks("eventml-facts"));
}

#[test]
fn the_whole_library_is_listed() {
    let is_listed = |name: &&str| MANUAL.split(['`', ' ']).any(|word| word == *name);
    assert_eq!(
        library_names()
            .filter(|name| !is_listed(name))
            .collect::<Vec<_>>(),
        [""; 0]
    );
}

#[test]
fn the_limits_are_the_real_ones() {
    let section = MANUAL
        .split("\n## ")
        .find(|section| section.starts_with("Limits"))
        .unwrap();
    let stated: Vec<usize> = section
        .lines()
        .filter_map(|row| row.rsplit('|').nth(1)?.trim().replace(',', "").parse().ok())
        .collect();
    let real = [
        limits::SOURCE_BYTES,
        limits::TOKENS,
        limits::NESTING,
        limits::NESTING,
        limits::PHRASE_TOKENS,
        limits::COMPOSED_CLASSES,
        limits::INTEGER_DIGITS,
        limits::INCLUDE_DEPTH,
        limits::INCLUDES,
        limits::TYPE_SIZE,
        limits::TYPE_PARTS,
        limits::INFERENCE_STEPS,
        limits::LOWERED_EXPRESSIONS,
    ];
    assert_eq!(stated, real);
}
