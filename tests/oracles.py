"""Slow, plain models to test against. They take only sizes, headings and streets from actorq."""

import itertools

import numpy as np


def geometry(torus):
    """For each link by id: (axis, the junction it leaves, the junction it enters)."""
    links = []
    for axis, row, col in itertools.product(range(2), range(torus.rows), range(torus.cols)):
        heading = torus.col_headings[col] if axis else torus.row_headings[row]
        down, across = {"E": (0, 1), "W": (0, -1), "S": (1, 0), "N": (-1, 0)}[heading]
        head = (row + down) % torus.rows * torus.cols + (col + across) % torus.cols
        links.append((axis, row * torus.cols + col, head))
    return links


def arcs(torus):
    return [(head, tail) if axis else (tail, head) for axis, tail, head in geometry(torus)]


def one_round(torus, queues, shifts):
    """`shifts` has +1, 0 or -1 for each junction."""
    after = list(queues)
    for link, (axis, _, head) in enumerate(geometry(torus)):
        passed = min(queues[link], 1 - shifts[head] if axis else 1 + shifts[head])
        after[link] -= passed
        after[axis * torus.junctions + head] += passed
    return tuple(after)


def effects(torus):
    """By link and junction, what a shift of +1 adds to a saturated queue, on any closed map."""
    matrix = np.zeros((torus.links, torus.junctions), int)
    if not hasattr(torus, "streets"):
        for link, (source, target) in enumerate(arcs(torus)):
            matrix[link, [source, target]] = 1, -1
        return matrix
    met, first = [], 0
    for *stops, _ in torus.streets.values():
        for place, junction in enumerate(stops):
            gained = -1 if junction in met else 1
            met += [junction] * (junction not in met)
            matrix[first + place, met.index(junction)] -= gained
            matrix[first + (place + 1) % len(stops), met.index(junction)] += gained
        first += len(stops)
    return matrix


def integer_program(torus, queues):
    """The cycle bound, the saturated optimum and the fewest rounds, by HiGHS."""
    from scipy.optimize import LinearConstraint, milp

    matrix, queues, each = effects(torus), np.asarray(queues), np.eye(torus.junctions)

    def least(*limits):
        """The least whole `t` with whole `x`, given limits ``rows @ x - times * t <= most``."""
        constraints = [
            LinearConstraint(np.c_[rows, np.full(len(rows), -times)], ub=most)
            for rows, times, most in limits
        ]
        cost = np.append(np.zeros(torus.junctions), 1)
        far = int(queues.sum())  # without some bound, HiGHS may branch for ever
        return round(milp(cost, integrality=1, bounds=(-far, far), constraints=constraints).fun)

    under, floor = (matrix, 1, -queues), (-matrix, 0, queues - 2)
    if queues.min() < 2:
        return least(under), None, None
    level = least(under, floor)
    return (
        least(under),
        level,
        least((matrix, 0, level - queues), floor, (each, 1, 0), (-each, 1, 0)),
    )


def search_all_schedules(torus, queues):
    """The least longest queue over all saturated states, and the first round that has it."""
    moves = list(itertools.product((-1, 0, 1), repeat=torus.junctions))
    changes = np.unique(moves @ effects(torus).T, axis=0)
    frontier = seen = {tuple(queues)}
    best, round = (max(queues), 0), 0
    while frontier:
        round += 1
        reached = (np.array(list(frontier))[:, None] + changes).reshape(-1, torus.links)
        frontier = set(map(tuple, reached[reached.min(axis=1) >= 2].tolist())) - seen
        seen = seen | frontier
        best = min([best, *((max(state), round) for state in frontier)])
    return best


def largest_cycle_mean(torus, queues):
    """Minimise the level such that queue + x[source] - x[target] <= level, with HiGHS."""
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    source, target = np.array(arcs(torus)).T
    columns = np.concatenate([source, target, np.full(torus.links, torus.junctions)])
    entries = np.repeat([1.0, -1.0, -1.0], torus.links)
    matrix = coo_array((entries, (np.tile(np.arange(torus.links), 3), columns)))
    cost = np.append(np.zeros(torus.junctions), 1)
    return linprog(cost, matrix.tocsr(), -np.asarray(queues), bounds=(None, None)).fun


def conflict_cycles(torus):
    """Every simple cycle of the shift graph, as link ids."""
    graph = arcs(torus)

    def extend(path, visited):
        start, here = graph[path[0]][0], graph[path[-1]][1]
        if here == start:
            yield path
        elif here > start and here not in visited:
            for link, (source, _) in enumerate(graph):
                if source == here:
                    yield from extend([*path, link], visited | {here})

    return [cycle for link in range(len(graph)) for cycle in extend([link], set())]


def flooding(torus, start):
    """The repaired plan, searched afresh for every root. Returns each junction's shift."""
    graph, queues, shifts = arcs(torus), list(start), [0] * torus.junctions

    def reach(root, sign):
        near, far = (0, 1) if sign > 0 else (1, 0)
        found, todo = set(), [graph[root][far]]
        while todo:
            found.add(junction := todo.pop())
            onward = [link for link, arc in enumerate(graph) if arc[near] == junction]
            if shifts[junction] or any(queues[link] >= queues[root] for link in onward):
                return None
            todo += {graph[e][far] for e in onward if queues[e] == queues[root] - 1} - found
        return found

    for root in sorted(range(torus.links), key=lambda link: (start[link], link), reverse=True):
        forward = 1 if root < torus.junctions else -1
        for sign in (forward, -forward):
            if found := reach(root, sign):
                for junction in found:
                    shifts[junction] = sign
                for link, (source, target) in enumerate(graph):
                    queues[link] += sign * ((source in found) - (target in found))
                break
    return shifts


def wave_flooding(torus, queues):
    """One round of it, worked out centrally. Returns each junction's shift."""
    graph, longest = list(zip(arcs(torus), queues, strict=True)), max(queues)

    def spread(junctions, near, far):
        while more := {
            arc[far] for arc, queue in graph if queue == longest - 1 and arc[near] in junctions
        }.difference(junctions):
            junctions |= more
        return junctions

    blocked = spread({source for (source, _), queue in graph if queue == longest}, 1, 0)
    ends = {target for (_, target), queue in graph if queue == longest}
    shifted = spread(ends - blocked, 0, 1)
    return [int(junction in shifted) for junction in range(torus.junctions)]


def search_every_schedule(torus, queues):
    """The least longest queue of any state, dry or not, and the first round that has it."""
    links = geometry(torus)
    moves = np.array(list(itertools.product((-1, 0, 1), repeat=torus.junctions)))
    green = np.stack([1 + moves[:, head] * (-1 if axis else 1) for axis, _, head in links], 1)
    onward = [axis * torus.junctions + head for axis, _, head in links]
    weights = (sum(queues) + 1) ** np.arange(torus.links)
    frontier, seen = np.array([queues]), np.array([weights @ queues])
    best, round = (max(queues), 0), 0
    while len(frontier):
        round += 1
        passed = np.minimum(frontier[:, None], green).reshape(-1, torus.links)
        reached = np.repeat(frontier, len(moves), axis=0) - passed
        reached[:, onward] += passed
        keys, first = np.unique(reached @ weights, return_index=True)
        is_new = ~np.isin(keys, seen)
        frontier, seen = reached[first[is_new]], np.concatenate([seen, keys[is_new]])
        if len(frontier):
            best = min(best, (int(frontier.max(axis=1).min()), round))
    return best
