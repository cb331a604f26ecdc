//! Tests a specification of your own on every variant. Copy this folder into `tests/` of a project that depends on `bisim`.
//!
//!     cargo test --example differential

#![cfg(test)]

use bisim::{Message, Spec, Variant, Verdict};

fn highest() -> bisim::Result<Spec> {
    Spec::loader("highest.esh")
        .text("highest.esh", include_str!("highest.esh"))
        .text("highest.emlc", include_str!("highest.emlc"))
        .load()
}

/// Integers around the size of a word are where compilers most often disagree.
fn bids(spec: &Spec, header: &str) -> bisim::Result<Vec<Message>> {
    let amounts = [-1, 1, (1 << 62) - 1, 1 << 62, 1 << 63, 1_i128 << 64];
    let bid = |amount| spec.message("client", "a", header, &amount);
    amounts.into_iter().map(bid).collect()
}

#[test]
fn all_variants_agree_on_runs_with_duplicates() -> bisim::Result<()> {
    let spec = highest()?;
    let simulation = spec.simulation().inputs(bids(&spec, "bid")?).duplicate(0.2);
    for seed in 0..10 {
        let run = simulation.clone().seed(seed).run()?;
        assert!(run.is_clean(), "seed {seed}: {run:#?}");
        let last = run.outputs().last().expect("a bid is announced");
        assert_eq!(last.body::<i128>()?, 1 << 64, "seed {seed}");
        assert_eq!(
            spec.replay(run.trace(), &Variant::all())?,
            [],
            "seed {seed}"
        );
    }
    Ok(())
}

#[test]
fn the_evaluators_are_bisimilar_over_these_bids() -> bisim::Result<()> {
    let spec = highest()?;
    let variants = [Variant::tree(), Variant::jit(), Variant::wasm()];
    assert_eq!(
        spec.diff(&bids(&spec, "highest spread")?, &variants, 10)?,
        Verdict::Bisimilar
    );
    Ok(())
}
