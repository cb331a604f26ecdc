//! Fast choices of variants that keep every panel independent.

use crate::{Choices, Variant, shared_by_replicas};

/// A replica may be given a variant that is this much slower than the best, so that replicas differ.
const SLACK: f64 = 1.25;

/// From variants with their costs, the cheapest panel of three whose members share no stage, if there
/// is one. Its fastest member, or one like it, runs at each location, and no two locations get the same.
pub fn recommend(costs: &[(Variant, f64)], locations: &[&str]) -> Option<Choices> {
    let mut costs = costs.to_vec();
    costs.sort_by(|a, b| a.1.total_cmp(&b.1));
    let independent =
        |members: [usize; 3]| shared_by_replicas(&members.map(|index| costs[index].0)).is_empty();
    let total = |members: &[usize; 3]| members.iter().map(|&index| costs[index].1).sum::<f64>();
    let panels =
        (0..costs.len()).flat_map(|c| (0..c).flat_map(move |b| (0..b).map(move |a| [a, b, c])));
    let [best, second, third] = panels
        .filter(|&members| independent(members))
        .min_by(|a, b| total(a).total_cmp(&total(b)))?;

    let fits = |&index: &usize| {
        costs[index].1 <= SLACK * costs[best].1 && independent([index, second, third])
    };
    let leads: Vec<_> = (best..costs.len())
        .filter(fits)
        .map(|index| costs[index].0)
        .collect();
    let assign = |(index, location): (usize, &&str)| {
        let lead = leads[index % leads.len()];
        let seed = lead.seed.wrapping_add((index / leads.len()) as u64);
        (location.to_string(), Variant { seed, ..lead })
    };
    Some(Choices {
        assigned: locations.iter().enumerate().map(assign).collect(),
        fallback: locations.is_empty().then_some(costs[best].0),
        witnesses: Some(vec![costs[second].0, costs[third].0]),
    })
}
