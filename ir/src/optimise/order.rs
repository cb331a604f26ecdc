//! Puts the blocks of a function in order, and finds its loops and dominators.

use super::graph::Block;

/// Drops the blocks that cannot be reached. Every loop has one entry, as joins do.
pub(super) fn order(blocks: Vec<Block>) -> Vec<Block> {
    let sequence = reverse_postorder(&blocks);
    let mut blocks = permute(blocks, &sequence);
    let mut edges = blocks.iter().enumerate();
    if edges.any(|(index, block)| block.sources.last() >= Some(&index)) {
        let (sequence, loops) = loops_together(&blocks);
        blocks = permute(blocks, &sequence);
        for (head, end) in loops {
            blocks[head].loop_end = Some(end);
        }
    }
    for index in 1..blocks.len() {
        let earlier = blocks[index]
            .sources
            .iter()
            .copied()
            .filter(|&source| source < index);
        let dominator = earlier.rev().reduce(|a, b| common_dominator(&blocks, a, b));
        blocks[index].dominator = dominator.unwrap_or(0);
    }
    blocks
}

/// The last block that is on every path to `a` and to `b`.
pub(super) fn common_dominator(blocks: &[Block], mut a: usize, mut b: usize) -> usize {
    while a != b {
        if a > b {
            a = blocks[a].dominator;
        } else {
            b = blocks[b].dominator;
        }
    }
    a
}

fn reverse_postorder(blocks: &[Block]) -> Vec<usize> {
    let mut seen = vec![false; blocks.len()];
    let mut finished = Vec::with_capacity(blocks.len());
    let mut path = vec![(0, blocks[0].end.targets().iter())];
    while let Some((block, targets)) = path.last_mut() {
        match targets.next_back() {
            Some(&target) if seen[target] => {}
            Some(&target) => {
                seen[target] = true;
                path.push((target, blocks[target].end.targets().iter()));
            }
            None => {
                finished.push(*block);
                path.pop();
            }
        }
    }
    finished.reverse();
    finished
}

/// The blocks in `sequence`, renumbered, each with its sources in ascending order.
fn permute(mut blocks: Vec<Block>, sequence: &[usize]) -> Vec<Block> {
    let mut position = vec![0; blocks.len()];
    let mut ordered = Vec::with_capacity(sequence.len());
    for &old in sequence {
        position[old] = ordered.len();
        let Block {
            params,
            statements,
            end,
            ..
        } = std::mem::take(&mut blocks[old]);
        ordered.push(Block {
            params,
            statements,
            end,
            ..Block::default()
        });
    }
    for index in 0..ordered.len() {
        let mut end = std::mem::take(&mut ordered[index].end);
        for target in end.targets_mut() {
            *target = position[*target];
            ordered[*target].sources.push(index);
        }
        ordered[index].end = end;
    }
    ordered
}

/// An order in which each loop is a range, and those ranges.
fn loops_together(blocks: &[Block]) -> (Vec<usize>, Vec<(usize, usize)>) {
    // The head of the nearest loop around each block, and of the farthest that is found so far.
    let mut owner = vec![0; blocks.len()];
    let mut outermost: Vec<usize> = (0..blocks.len()).collect();
    let closing = |head: usize| {
        blocks[head]
            .sources
            .iter()
            .copied()
            .filter(move |&source| source >= head)
    };
    for head in (1..blocks.len()).rev() {
        let mut pending: Vec<usize> = closing(head).collect();
        while let Some(mut block) = pending.pop() {
            while outermost[block] != block {
                outermost[block] = outermost[outermost[block]];
                block = outermost[block];
            }
            if block != head {
                (owner[block], outermost[block]) = (head, head);
                pending.extend(&blocks[block].sources);
            }
        }
    }
    let mut members = vec![Vec::new(); blocks.len()];
    for block in 1..blocks.len() {
        members[owner[block]].push(block);
    }
    let (mut sequence, mut loops) = (vec![0], Vec::new());
    let mut open = vec![(0, members[0].iter())];
    while let Some((start, rest)) = open.last_mut() {
        if let Some(&block) = rest.next() {
            if closing(block).next().is_some() {
                open.push((sequence.len(), members[block].iter()));
            }
            sequence.push(block);
        } else {
            loops.extend((*start > 0).then_some((*start, sequence.len())));
            open.pop();
        }
    }
    (sequence, loops)
}
