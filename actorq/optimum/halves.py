"""Turn shifts that may be halves into whole ones, or show that no whole ones will do.

Without two families of streets, the constraints have an unknown for each move: ``x[move]`` for one
way to shift a junction, and ``x[move ^ 1]`` for the other. Whole shifts make the two opposite. Half
their difference is opposite, and meets every constraint, but may end in a half.

Each half must then go up or down. That can break only a constraint with nothing to spare, and only
if the move before goes up while the move after does not. So the choice is a 2-SAT problem. If any
whole shifts exist it has a solution, which is to round each half toward them.
"""

from collections.abc import Container

import numpy as np

from actorq.model.maps import Ints
from actorq.optimum.constraints import Constraints, Solution, Walk, solve

Forcing = dict[int, Walk]  # for a move that goes up, the constraints that take others up with it


def solve_whole(constraints: Constraints, levels: list[int]) -> list[Solution]:
    """As `solve`, but ``x[move ^ 1] == -x[move]``, and the largest ``x`` is as small as can be.

    If halves would do at one level less, the cycle gains nothing there. It runs from a move to its
    opposite and back, and so holds that move to exactly a half.
    """
    before, gain, levelled = constraints
    solutions = []
    for system, solution in enumerate(solve(constraints, levels)):
        alone = Constraints(before, gain[:, system : system + 1], levelled)
        # This repeats once at most: a level higher, a cycle that gained nothing has room to spare.
        while isinstance(found := _rounded(alone, solution), list):
            solution = solve(alone, [solution.level + 1])[0]._replace(cycle=found)
        solutions.append(solution._replace(x=found))
    return solutions


def _rounded(constraints: Constraints, solution: Solution) -> Ints | Walk:
    """Whole values for the moves, or a closed walk that rules them out."""
    twice = solution.x - solution.x.reshape(-1, 2)[:, ::-1].ravel()
    easy, forcing = _peeled(_tight(constraints, solution.level, twice), len(twice))
    decided: set[int] = set()
    up: list[int] = []
    # In this order a move forces up only those that force it in turn, and those already up. Such a
    # group goes up together, which fails only if it holds a move and its opposite.
    for opposite in reversed(_finishing_order(forcing)):
        if opposite not in decided:
            group = _forced_by(opposite ^ 1, forcing, decided)
            if opposite in group:
                back = _forced_by(opposite, forcing, decided)
                return _path(constraints, group, opposite) + _path(constraints, back, opposite ^ 1)
            up += group
            decided.update(group, [move ^ 1 for move in group])
    whole: Ints = np.sign(twice) * (abs(twice) // 2)  # a half that is free shifts the less
    moves = np.concatenate([*easy, np.array(up, np.int64)])
    whole[moves] = (twice[moves] + 1) // 2
    whole[moves ^ 1] = -whole[moves]
    return whole


def _tight(constraints: Constraints, level: int, twice: Ints) -> Ints:
    """The constraints between halves that have nothing to spare: moves before, rows and moves."""
    (halves,) = (twice & 1).nonzero()
    sources = constraints.before[:, halves]
    net = constraints.gain[:, 0, halves] - constraints.levelled[:, None] * level
    rows, at = ((twice[halves] == twice[sources] + 2 * net) & (sources != halves)).nonzero()
    return np.array([sources[rows, at], rows, halves[at]])


def _peeled(tight: Ints, count: int) -> tuple[list[Ints], Forcing]:
    """Moves that can go up since they force nothing, and the constraints that they leave.

    This is only for speed: NumPy settles most of a large map, for as long as that goes quickly.
    """
    easy: list[Ints] = []
    forces = np.zeros(count, bool)
    while not easy or 64 * len(easy[-1]) > tight.shape[1]:
        sources, _, moves = tight
        forces[sources] = True
        easy.append(moves[~forces[moves]])
        tight = tight[:, forces[moves] & forces[sources ^ 1]]
        forces[sources] = False
    forcing: Forcing = {}
    for source, row, move in tight.T.tolist():
        forcing.setdefault(source, []).append((row, move))
    return easy, forcing


def _finishing_order(forcing: Forcing) -> list[int]:
    """The moves in the order in which a depth-first search is done with them."""
    order: list[int] = []
    seen: set[int] = set()
    stack = list(forcing)  # a move to visit, or `~move` once all that it forces are visited
    while stack:
        move = stack.pop()
        if move < 0:
            order.append(~move)
        elif move not in seen:
            seen.add(move)
            stack.append(~move)
            for _, forced in forcing.get(move, ()):
                stack.append(forced)
    return order


def _forced_by(first: int, forcing: Forcing, decided: Container[int]) -> dict[int, int | None]:
    """The undecided moves that go up with `first`, each with the row that forces it."""
    rows: dict[int, int | None] = {first: None}
    queue = [first]
    for move in queue:
        for row, forced in forcing.get(move, ()):
            if forced not in rows and forced not in decided:
                rows[forced] = row
                queue.append(forced)
    return rows


def _path(constraints: Constraints, rows: dict[int, int | None], move: int) -> Walk:
    """The constraints by which `_forced_by` came to a move."""
    steps = []
    while (row := rows[move]) is not None:
        steps.append((row, move))
        move = constraints.before.item(row, move)
    return steps[::-1]
