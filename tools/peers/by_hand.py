"""`balance` and `paper-local` written out for speed, in NumPy and as compiled loops.

They have the array engine's tricks: rows that are read whole on a wide torus, tables on a narrow
one, and the narrowest integers that are sure to fit. They check, measure and judge nothing.

Each works by junction. ``x[0]`` and ``x[1]`` are for the two links that leave each junction, so
``x[pred]`` is for the two that enter it.
"""

import numba
import numpy as np

WIDE = 32  # columns


def _narrowest(highest):
    return next(kind for kind in (np.int16, np.int32, np.int64) if highest < np.iinfo(kind).max)


def _start(scenario):
    """Neither rule lets the longest queue rise, so the start says how many bits are needed."""
    torus, longest = scenario.torus, int(scenario.queues.max())
    bits = torus.links.bit_length() if scenario.control.name == "paper-local" else 0
    kind, shape = _narrowest(longest + 3 << bits), (2, torus.rows, torus.cols)
    east = np.array([each == "E" for each in torus.row_headings])
    south = np.array([each == "S" for each in torus.col_headings])
    return scenario.queues.astype(kind).reshape(shape), kind(bits), east, south


def in_numpy(scenario):
    torus, (queues, bits, east, south) = scenario.torus, _start(scenario)
    succs, preds = (each.reshape(queues.shape) for each in (torus.succ, torus.pred))

    def move(x, table, east, south):
        if torus.cols < WIDE:
            return x.take(table)
        moved = np.empty_like(x)
        for axis, way in enumerate((east[:, None], south)):
            on, back = np.roll(x[axis], -1, 1 - axis), np.roll(x[axis], 1, 1 - axis)
            on -= back  # several times as fast as `where`
            on *= way.astype(x.dtype)
            np.add(on, back, out=moved[axis])
        return moved

    def succ(x):
        return move(x, succs, east, south)

    def pred(x):
        return move(x, preds, ~east, ~south)

    def balance(queues, entering, _):
        highest = np.maximum(entering, queues[::-1])
        lead = highest[0] - highest[1]
        return np.stack([lead >= 1, lead <= -3])

    ids = np.arange(torus.links).astype(queues.dtype).reshape(queues.shape)
    pred_ids = pred(ids)

    def paper_local(queues, entering, shift):
        rank, entering_rank = queues << bits | ids, entering << bits | pred_ids
        at_head = np.maximum(rank, entering_rank[::-1])  # the rivals of a link that enters
        ahead, behind = succ(at_head), at_head[::-1]
        rivals = np.maximum(ahead, pred(behind)[::-1])

        def asks(other, keeps_direction, rival):
            gap = queues - (other >> bits)
            return (gap > 2) | ((rank >= rival) & (gap + keeps_direction >= 2))

        forward = asks(ahead, shift >= 0, succ(rivals))
        backward = ~forward & asks(behind, succ(shift) <= 0, rivals[::-1])
        return pred(forward.view(np.int8)).view(bool) | backward[::-1]

    decide = paper_local if bits else balance
    shift = np.zeros(queues.shape, np.int8)
    for _ in range(scenario.rounds):
        entering = pred(queues)
        claims = decide(queues, entering, shift).view(np.int8)
        shift = claims - claims[::-1]
        passed = np.minimum(shift + 1, entering)
        queues += passed - succ(passed)
    return queues.ravel()


def compiled(scenario):
    torus, (queues, bits, east, south) = scenario.torus, _start(scenario)
    succ = (torus.succ.astype(np.uint32), east, south)
    pred = (torus.pred.astype(np.uint32), ~east, ~south)
    play = _paper_local if bits else _balance
    play(queues := queues.ravel(), bits, succ, pred, scenario.rounds)
    return queues


@numba.njit
def _move(x, way, moved):
    table, east, south = way
    rows, cols = len(east), len(south)
    if cols < WIDE:
        for link in range(len(x)):
            moved[link] = x[table[link]]
        return
    x, moved = x.reshape(2, rows, cols), moved.reshape(2, rows, cols)
    for row in range(rows):
        source, target = x[0, row], moved[0, row]
        if east[row]:
            target[-1] = source[0]
            source, target = source[1:], target[:-1]
        else:
            target[0] = source[-1]
            source, target = source[:-1], target[1:]
        for col in range(cols - 1):
            target[col] = source[col]
        below, above, target = x[1, (row + 1) % rows], x[1, row - 1], moved[1, row]
        for col in range(cols):
            one, other = below[col], above[col]
            target[col] = one if south[col] else other


@numba.njit
def _cross(queues, entering, shift, succ, passed, left):
    for link in range(len(queues)):
        passed[link] = min(shift[link] + 1, entering[link])
    _move(passed, succ, left)
    for link in range(len(queues)):
        queues[link] += passed[link] - left[link]


@numba.njit
def _balance(queues, _, succ, pred, rounds):
    entering, half = np.empty_like(queues), len(queues) // 2
    shift, passed, left = [np.zeros(len(queues), np.int8) for _ in range(3)]
    down, from_above, down_shift = queues[half:], entering[half:], shift[half:]
    for _ in range(rounds):
        _move(queues, pred, entering)
        for at in range(half):
            lead = max(entering[at], down[at]) - max(from_above[at], queues[at])
            toward = (lead >= 1) - (lead <= -3)
            shift[at], down_shift[at] = toward, -toward
        _cross(queues, entering, shift, succ, passed, left)


@numba.njit
def _higher(x, y, highest):
    """Each item of `x`, or its crosswise one in `y`."""
    half = len(x) // 2
    for mine, theirs in ((0, half), (half, 0)):
        a, b, c = x[mine:], y[theirs:], highest[mine:]
        for at in range(half):
            c[at] = max(a[at], b[at])


@numba.njit
def _paper_local(queues, bits, succ, pred, rounds):
    links, half = len(queues), len(queues) // 2
    rank, entering, at_head, ahead, rivals, spare = [np.empty_like(queues) for _ in range(6)]
    shift, own_shift, forward, backward = [np.zeros(links, np.int8) for _ in range(4)]
    passed, left = np.empty_like(shift), np.empty_like(shift)
    behind, rivals_behind = np.empty_like(queues), np.empty_like(queues)
    for _ in range(rounds):
        for link in range(links):
            rank[link] = queues[link] << bits | link
        _move(rank, pred, entering)
        _higher(rank, entering, at_head)
        _higher(entering, rank, behind)
        _move(at_head, succ, ahead)
        _move(behind, pred, spare)
        _higher(ahead, spare, rivals)
        _higher(spare, ahead, rivals_behind)
        _move(rivals, succ, spare)
        _move(shift, succ, own_shift)
        for link in range(links):
            gap = queues[link] - (ahead[link] >> bits) + (shift[link] >= 0)
            far = queues[link] - (ahead[link] >> bits) > 2
            forward[link] = far | ((rank[link] >= spare[link]) & (gap >= 2))
        for link in range(links):
            gap = queues[link] - (behind[link] >> bits)
            wins = (rank[link] >= rivals_behind[link]) & (gap + (own_shift[link] <= 0) >= 2)
            backward[link] = (forward[link] == 0) & ((gap > 2) | wins)
        _move(forward, pred, left)
        _higher(left, backward, passed)
        down_claims, down_shift = passed[half:], shift[half:]
        for at in range(half):
            toward = passed[at] - down_claims[at]
            shift[at], down_shift[at] = toward, -toward
        for link in range(links):
            entering[link] >>= bits
        _cross(queues, entering, shift, succ, passed, left)
