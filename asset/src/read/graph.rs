//! Checks a hierarchy of nodes before it is walked. Nothing here recurses.

/// What the two functions here take for each node, at most.
pub(super) const NODE_BYTES: usize = 80;

/// Orders nodes `0..count` so that each follows its children, or names a node in a cycle.
pub(super) fn children_first<I: Iterator<Item = usize>>(
    count: usize,
    children: impl Fn(usize) -> I,
) -> Result<Vec<usize>, usize> {
    #[derive(Clone, Copy, PartialEq)]
    enum NodeVisit {
        New,
        Open,
        Done,
    }
    let mut states = vec![NodeVisit::New; count];
    let (mut order, mut path) = (Vec::new(), Vec::new());
    for root in 0..count {
        if states[root] == NodeVisit::New {
            states[root] = NodeVisit::Open;
            path.push((root, children(root)));
        }
        while let Some((node, rest)) = path.last_mut() {
            match rest.next().map(|child| (child, states[child])) {
                Some((child, NodeVisit::Open)) => return Err(child),
                Some((child, NodeVisit::New)) => {
                    states[child] = NodeVisit::Open;
                    path.push((child, children(child)));
                }
                Some((_, NodeVisit::Done)) => {}
                None => {
                    states[*node] = NodeVisit::Done;
                    order.push(*node);
                    path.pop();
                }
            }
        }
    }
    Ok(order)
}

/// How many nodes a walk from `roots` visits. Shared children can double it at each level.
pub(super) fn visits<I: Iterator<Item = usize>>(
    children_first: &[usize],
    roots: &[usize],
    children: impl Fn(usize) -> I,
) -> u64 {
    let mut below = vec![0_u64; children_first.len()];
    for &node in children_first {
        below[node] = children(node).fold(1, |sum, child| below[child].saturating_add(sum));
    }
    roots.iter().fold(0, |sum, &root| below[root].saturating_add(sum))
}
