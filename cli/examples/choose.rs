//! Times every variant on a run of a protocol, and runs it again on the fastest independent panels.
//!
//!     cargo run --release --example choose -- paxos

use std::time::Duration;

use bisim::{Spec, Variant};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let spec = Spec::load(std::env::args_os().nth(1).unwrap_or("two-thirds".into()))?;
    let simulation = spec.simulation().max_steps(100_000);
    let run = simulation.run()?;

    let mut timings = spec.measure(run.trace(), &Variant::all(), Duration::from_millis(200))?;
    timings.sort_by(|a, b| a.ns_per_event.total_cmp(&b.ns_per_event));
    for timing in &timings {
        println!(
            "{:20} {:8.0} ns an event, compiled in {:.0?}",
            timing.variant, timing.ns_per_event, timing.compile_time
        );
    }

    let assignment = spec.recommend(&timings).ok_or("no panel is independent")?;
    for location in spec.replicas() {
        println!(
            "{location}: {:?}",
            assignment.panel(&spec, location)?.members()
        );
    }
    let again = simulation.assignment(assignment).run()?;
    assert_eq!(
        again.trace(),
        run.trace(),
        "a run never depends on its variants"
    );
    Ok(())
}
