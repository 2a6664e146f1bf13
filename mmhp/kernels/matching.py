"""The fused assignment kernel: threshold, shortest augmenting paths and the second round, in one pass."""

from typing import Any

import numpy as np

from mmhp.kernels.jit import kernel, threaded


@kernel()
def _solve(profit: Any, column_of: Any) -> None:
    """Give each row its own column for the largest total profit. Ties go to a free column, then the lowest."""
    rows, columns = profit.shape
    row_price = np.zeros(rows)
    column_price = np.zeros(columns)
    row_of = np.full(columns, -1)
    distance = np.empty(columns)
    before = np.empty(columns, np.intp)
    done = np.empty(columns, np.bool_)
    for start in range(rows):
        distance[:] = np.inf
        done[:] = False
        row = start
        reach = 0.0
        end = -1
        while row >= 0:
            base = reach - row_price[row]
            nearest = np.inf
            end = -1
            for column in range(columns):
                if done[column]:
                    continue
                length = base - profit[row, column] - column_price[column]
                if length < distance[column]:
                    distance[column] = length
                    before[column] = row
                length = distance[column]
                if length < nearest or (length == nearest and row_of[column] < 0 <= row_of[end]):
                    nearest = length
                    end = column
            reach = nearest
            done[end] = True
            row = row_of[end]
        row_price[start] += reach
        for column in range(columns):
            if done[column] and column != end:
                row_price[row_of[column]] += reach - distance[column]
                column_price[column] -= reach - distance[column]
        while True:
            row = before[end]
            row_of[end] = row
            column_of[row], end = end, column_of[row]
            if row == start:
                break


@kernel()
def _threshold(row: Any, count: int, best: Any) -> float:
    """The ``count``-th largest entry."""
    best[:count] = -np.inf
    for value in row:
        at = count - 1
        if value > best[at]:
            while at > 0 and best[at - 1] < value:
                best[at] = best[at - 1]
                at -= 1
            best[at] = value
    return best[count - 1]


@kernel()
def _assign_draw(scores: Any, candidates: Any, beams: Any) -> None:
    users, size = scores.shape
    limited = candidates.min() < size
    best = np.empty(size)
    floor = np.full(users, -np.inf)
    wanted = np.zeros(size, np.bool_)
    for u in range(users):
        if candidates[u] < size:
            floor[u] = _threshold(scores[u], candidates[u], best)
        for n in range(size):
            wanted[n] |= scores[u, n] >= floor[u]
    # Codewords that are nobody's candidate are all worth zero, so a few of them stand for the rest.
    columns = np.empty(size, np.intp)
    width = 0
    spare = users
    for n in range(size):
        if wanted[n] or spare > 0:
            columns[width] = n
            width = width + 1
            spare = spare - (not wanted[n])
    profit = np.empty((users, width))
    for u in range(users):
        for n in range(width):
            value = scores[u, np.uintp(columns[n])]
            profit[u, n] = value if value >= floor[u] else 0.0
    _solve(profit, beams)
    left = np.empty(users, np.intp)
    count = 0
    taken = np.zeros(size, np.bool_)
    for u in range(users):
        if profit[u, beams[u]] == 0 and limited:
            left[count] = u
            count += 1
        else:
            taken[columns[beams[u]]] = True
        beams[u] = columns[beams[u]]
    if count:
        profit = np.empty((count, size))
        for i in range(count):
            for n in range(size):
                profit[i, n] = -np.inf if taken[n] else scores[left[i], n]
        second = np.empty(count, beams.dtype)
        _solve(profit, second)
        for i in range(count):
            beams[left[i]] = second[i]


@threaded
def assign(begin: int, end: int, scores: Any, candidates: Any, beams: Any) -> None:
    """Fill ``beams`` [draw, user] from finite ``scores`` [draw, user, codeword] and ``candidates`` [user]."""
    for draw in range(begin, end):
        _assign_draw(scores[draw], candidates, beams[draw])
