//! The patterns of `SCAN ... MATCH`: `*`, `?`, `[a-z]`, `[^a]` and `\`.

/// Takes time in proportion to the product of the lengths at worst.
pub(crate) fn matches(mut pattern: &[u8], mut text: &[u8]) -> bool {
    // Only the latest star need ever take more.
    let mut star = None;
    loop {
        if let [b'*', rest @ ..] = pattern {
            pattern = rest;
            star = Some((pattern, text));
            continue;
        }
        let [byte, after @ ..] = text else {
            return pattern.is_empty();
        };
        (pattern, text) = match (consume(pattern, *byte), star) {
            (Some(rest), _) => (rest, after),
            (None, Some((rest, [_, later @ ..]))) => *star.insert((rest, later)),
            (None, _) => return false,
        };
    }
}

/// The rest of the pattern, if its first element matches `byte`.
fn consume(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    let (negated, mut set) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => return Some(rest),
        [b'[', b'^', set @ ..] => (true, set),
        [b'[', set @ ..] => (false, set),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => {
            return (*literal == byte).then_some(rest);
        }
    };
    let mut found = false;
    loop {
        let (from, to, rest) = match set {
            [] => return (found != negated).then_some(set),
            [b']', rest @ ..] => return (found != negated).then_some(rest),
            [b'\\', one, rest @ ..] => (one, one, rest),
            [from, b'-', to, rest @ ..] => (from.min(to), from.max(to), rest),
            [one, rest @ ..] => (one, one, rest),
        };
        found |= (*from..=*to).contains(&byte);
        set = rest;
    }
}
