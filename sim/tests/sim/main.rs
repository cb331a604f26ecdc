use bisim_diversity::{Builds, Choices, Engine};
use bisim_ir::{Limits, Program, Value};
use bisim_sim::{End, Probability, Recording, Report, Scenario, Status, simulate};
use bisim_trace::Schema;

/// Outputs each directed message that it is sent, and tells the client of each `ping`.
const RELAY: &str = r#"(bisim-ir 1)
    (headers (input "send" any) (input "ping" int) (output "pong" int))
    (main (par (base "send")
      (compose (fn (here n) (bag-add '(bag) (pair 0 (pair @"client" (pair "pong" n))))) (base "ping"))))"#;

fn run(inputs: &str, change: impl FnOnce(&mut Scenario)) -> (Report, Recording) {
    let program: Program = RELAY.parse().unwrap();
    let schema = Schema::new(
        program.headers.clone(),
        ["a", "b", "client"].map(String::from),
    );
    let mut scenario = Scenario {
        inputs: schema
            .read(inputs)
            .unwrap()
            .into_iter()
            .map(|entry| entry.line)
            .collect(),
        schema,
        replicas: vec!["a".into(), "b".into()],
        externals: vec!["client".into()],
        choices: Choices::alone(Engine::Tree.into()),
        ..Scenario::default()
    };
    change(&mut scenario);
    let mut recording = Recording::default();
    (
        simulate(
            &Builds::new(program, Limits::DEFAULT),
            &scenario,
            &mut recording,
        )
        .unwrap(),
        recording,
    )
}

fn pings(count: usize) -> String {
    (0..count)
        .map(|n| format!("{{\"at\":\"a\",\"header\":\"ping\",\"body\":{n}}}\n"))
        .collect()
}

fn send(time: u64, message: &str) -> String {
    format!("{{\"at\":\"a\",\"header\":\"send\",\"time\":{time},\"body\":{message}}}\n")
}

fn pongs(recording: &Recording) -> Vec<Value> {
    recording
        .outputs
        .iter()
        .map(|(_, output)| output.body.clone())
        .collect()
}

#[test]
fn messages_between_two_locations_arrive_in_any_order() {
    let (report, recording) = run(&pings(100), |_| ());
    let mut bodies = pongs(&recording);
    assert!(!bodies.is_sorted());
    bodies.sort();
    assert_eq!(bodies, (0..100).map(Value::int).collect::<Vec<_>>());
    assert_eq!((report.events, report.end), (100, End::Quiet));
    assert!(recording.lines.is_sorted_by_key(|line| line.time));
    assert_eq!(run(&pings(100), |_| ()).1, recording);
}

#[test]
fn loss_and_duplication_follow_their_chances() {
    let (report, recording) = run(&pings(2_000), |scenario| {
        scenario.drop = Probability::new(0.25).unwrap();
        scenario.duplicate = Probability::new(0.1).unwrap();
    });
    assert!(
        (420..580).contains(&report.dropped) && (100..200).contains(&report.duplicated),
        "{report:?}"
    );
    assert_eq!(
        recording.outputs.len() as u64,
        2_000 - report.dropped + report.duplicated
    );
}

#[test]
fn a_timer_waits_and_is_never_duplicated() {
    let inputs = send(5_000, r#"[70000,"a","ping",1]"#);
    let (report, recording) = run(&inputs, |scenario| {
        scenario.duplicate = Probability::new(1.0).unwrap()
    });
    assert_eq!((report.events, report.duplicated), (4, 1));
    let timer = &recording.lines[2];
    assert!((75_000..77_000).contains(&timer.time.unwrap()));
    assert!(matches!(timer.cause, Some(1 | 2)));
}

#[test]
fn extreme_delays_keep_their_value() {
    let inputs = send(0, r#"[100000000000000000000,"client","pong",1]"#)
        + &send(0, r#"[-5,"client","pong",2]"#);
    let delays: Vec<_> = run(&inputs, |_| ())
        .1
        .outputs
        .iter()
        .map(|(_, output)| output.delay.to_string())
        .collect();
    assert_eq!(delays, ["-5", "100000000000000000000"]);
}

#[test]
fn a_crash_takes_unsent_messages_with_it() {
    let inputs = send(0, r#"[90000,"b","ping",1]"#)
        + &send(1_000, r#"[0,"b","ping",2]"#)
        + &send(2_000, r#"[0,"b","ping",3]"#);
    let (report, recording) = run(&inputs, |scenario| scenario.crashes = vec![("a".into(), 3)]);
    assert_eq!(pongs(&recording), [Value::int(2)]);
    assert_eq!(report.replicas[0].status, Status::Crashed(3));
}

#[test]
fn a_bound_on_steps_keeps_the_last_outputs() {
    let (report, recording) = run(&pings(100), |scenario| scenario.steps = Some(10));
    assert_eq!(
        (report.events, report.end, recording.outputs.len()),
        (10, End::Steps, 10)
    );
}

#[test]
fn what_cannot_be_delivered_is_counted() {
    let (report, _) = run(
        &(send(0, r#"[0,{"loc":"mars"},"ping",1]"#) + &send(0, r#"[0,"b","ping","one"]"#)),
        |_| (),
    );
    assert_eq!(
        (report.events, report.refused, report.undeliverable["mars"]),
        (2, 1, 1)
    );
}
