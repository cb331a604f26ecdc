//! Criterion benchmarks, over evaluators and over containers.

use std::hint::black_box;

use bisim_benches::baseline::Baseline;
use bisim_benches::workload;
use bisim_containers::{HashMap, ListMap, OrdMap, PersistentMap};
use bisim_diversity::{Tape, Variant};
use bisim_ir::Executable;
use criterion::{BatchSize, BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};

fn evaluators(criterion: &mut Criterion) {
    for (name, baseline) in [
        ("two-thirds", Baseline::two_thirds()),
        ("paxos", Baseline::paxos()),
    ] {
        let system = workload::built_in(name);
        let lines = workload::trace(&system, &workload::proposals(&system, 50));
        let tape = Tape::new(lines.iter().map(|line| &line.message));
        let playback = tape.playback();
        let mut group = criterion.benchmark_group(name);
        group.throughput(Throughput::Elements(lines.len() as u64));
        let passes = |bencher: &mut criterion::Bencher<'_>, executable: &dyn Executable| {
            let mut buffer = Vec::new();
            let start = || playback.start(executable).expect("the protocol starts");
            bencher.iter_batched_ref(
                start,
                |processes| playback.pass(processes, &mut buffer),
                BatchSize::PerIteration,
            );
        };
        group.bench_function("plain Rust", |bencher| passes(bencher, &baseline));
        for variant in Variant::all() {
            let build = || system.builds.get(variant).expect("the protocol compiles");
            group.bench_function(variant.to_string(), |bencher| {
                passes(bencher, &*build().executable)
            });
        }
    }
}

fn container(criterion: &mut Criterion, name: &str, empty: &impl PersistentMap<u64, u64>) {
    let mut group = criterion.benchmark_group(name);
    for size in [10, 1_000, 100_000] {
        let mut map = empty.with_only((0..size).map(|key| (key, key)));
        let mut keys = (0..).map(|n: u64| n.wrapping_mul(2_654_435_761) % size);
        let mut key = || keys.next().unwrap_or_default();
        group.bench_function(BenchmarkId::new("get", size), |bencher| {
            bencher.iter(|| black_box(map.get(&key())))
        });
        group.bench_function(BenchmarkId::new("update", size), |bencher| {
            bencher.iter(|| map = map.insert(key(), 0))
        });
        group.bench_function(BenchmarkId::new("ascending", size), |bencher| {
            bencher.iter(|| black_box(map.ascending()))
        });
    }
}

fn containers(criterion: &mut Criterion) {
    container(criterion, "list", &ListMap::new());
    container(criterion, "ord", &OrdMap::new());
    container(criterion, "hash", &HashMap::new(0));
}

criterion_group!(benches, evaluators, containers);
criterion_main!(benches);
