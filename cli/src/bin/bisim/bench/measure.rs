//! The clock work of `bisim bench`.

use std::hint::black_box;
use std::time::{Duration, Instant};

use bisim::diversity::{Build, Builds, Playback, Variant};
use serde::{Serialize, Serializer};

use crate::outcome::Failure;

/// Passes are repeated for at least this long, making instances included.
const SHORTEST: Duration = Duration::from_millis(500);
const FEWEST_PASSES: usize = 3;

#[derive(Serialize)]
pub struct Measurement {
    #[serde(serialize_with = "as_text")]
    pub variant: Variant,
    pub ns_per_event: f64,
    pub compile_ms: f64,
}

fn as_text<S: Serializer>(variant: &Variant, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(variant)
}

/// Compiles from the unoptimised IR, so that the time includes the optimiser's.
pub fn compile(builds: &Builds, variant: Variant) -> Result<(Build, Duration), Failure> {
    let began = Instant::now();
    Ok((builds.fresh(variant)?, began.elapsed()))
}

/// The median of passes over the trace, each on fresh instances.
pub fn run(
    build: &Build,
    compile_time: Duration,
    playback: &Playback<'_>,
) -> Result<Measurement, Failure> {
    let (mut passes, mut buffer) = (Vec::new(), Vec::new());
    let began = Instant::now();
    while passes.len() < FEWEST_PASSES || began.elapsed() < SHORTEST {
        let mut processes = playback
            .start(&*build.executable)
            .map_err(|stop| Failure::new(format!("{} did not start: {stop}", build.variant)))?;
        let pass_began = Instant::now();
        black_box(playback.pass(&mut processes, &mut buffer));
        passes.push(pass_began.elapsed());
    }
    passes.sort_unstable();
    Ok(Measurement {
        variant: build.variant,
        ns_per_event: passes[passes.len() / 2].as_secs_f64() * 1e9 / playback.events().len() as f64,
        compile_ms: compile_time.as_secs_f64() * 1e3,
    })
}
