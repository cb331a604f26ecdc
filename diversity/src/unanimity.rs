//! Recognises a step on which all members agree, and decodes only one member's outputs for it.

use bisim_ir::Output;

/// Up to this many outputs are matched by searching. More are left to a vote, which sorts them.
const FEW_OUTPUTS: usize = 16;

/// The outputs in `first`, ascending, if they are few and each of `others` holds the same in any order.
pub(crate) fn common_outputs<'b>(
    first: &[u8],
    mut others: impl Iterator<Item = &'b [u8]>,
) -> Option<Vec<Output>> {
    if first.is_empty() {
        return others.all(<[u8]>::is_empty).then(Vec::new);
    }
    let (mut outputs, mut parts, mut rest) = (Vec::new(), [&[][..]; FEW_OUTPUTS], first);
    while !rest.is_empty() {
        let (output, after) = Output::split(rest, outputs.last())?;
        *parts.get_mut(outputs.len())? = &rest[..rest.len() - after.len()];
        outputs.push(output);
        rest = after;
    }
    let parts = &parts[..outputs.len()];
    others
        .all(|other| other == first || is_made_of(other, parts))
        .then(|| {
            outputs.sort_unstable();
            outputs
        })
}

/// Whether `bytes` are `parts`, in any order. No value is a prefix of another, so the first match is right.
fn is_made_of(bytes: &[u8], parts: &[&[u8]]) -> bool {
    let mut used = [false; FEW_OUTPUTS];
    let rest = parts.iter().try_fold(bytes, |rest, _| {
        let index =
            (0..parts.len()).find(|&index| !used[index] && rest.starts_with(parts[index]))?;
        used[index] = true;
        Some(&rest[parts[index].len()..])
    });
    rest.is_some_and(<[u8]>::is_empty)
}
