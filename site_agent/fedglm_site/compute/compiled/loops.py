"""The loops over a coded matrix, for Numba. Run as a program, this writes their machine code to standard output.

A row has a value in each of `q` numeric columns, and in each of `f` groups one cell and its value. Numeric column
j has the place j, and cell c of group k the place `starts[k] + c`; there are `starts[f]` places. The numeric
columns are padded with zeros to a multiple of four, because the loops take four at a time.

A symmetric matrix over the places is packed. First come q entries for each place; among the numeric places only
those up to the diagonal count. Then for each group come its diagonal, and its block with each earlier group.

Rows go in blocks that stay in the first-level cache. Nothing is allocated or checked: `matrix/coded.py` does both.
"""

from collections.abc import Callable
from typing import Any

from numba import cfunc, types

from fedglm_site.compute.compiled.kernel import BLOCK, LOOPS, OBJECT_TAG
from fedglm_site.compute.compiled.machine_code import assemble, host

Ptr = Any
_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.void(
    *[types.int64] * 3,
    types.CPointer(_DOUBLES),
    types.CPointer(types.CPointer(types.uint16)),
    types.CPointer(_DOUBLES),
    types.CPointer(types.int64),
    *[_DOUBLES] * 3,
)


def times(n: int, q: int, f: int, x: Ptr, cells: Ptr, values: Ptr, starts: Ptr, beta: Ptr, _: Ptr, out: Ptr) -> None:
    """out += Xβ."""
    for first in range(0, n, BLOCK):
        stop = min(first + BLOCK, n)
        for j in range(0, q, 4):
            a, b, c, d = x[j], x[j + 1], x[j + 2], x[j + 3]
            ba, bb, bc, bd = beta[j], beta[j + 1], beta[j + 2], beta[j + 3]
            for i in range(first, stop):
                out[i] += ba * a[i] + bb * b[i] + bc * c[i] + bd * d[i]
        for k in range(f):
            cell, value, start = cells[k], values[k], starts[k]
            for i in range(first, stop):
                out[i] += value[i] * beta[start + cell[i]]


def transposed(n: int, q: int, f: int, x: Ptr, cells: Ptr, values: Ptr, starts: Ptr, v: Ptr, _: Ptr, out: Ptr) -> None:
    """out += X'v."""
    for j in range(0, q, 4):
        a, b, c, d = x[j], x[j + 1], x[j + 2], x[j + 3]
        sa = sb = sc = sd = 0.0
        for i in range(n):
            sa, sb, sc, sd = sa + v[i] * a[i], sb + v[i] * b[i], sc + v[i] * c[i], sd + v[i] * d[i]
        out[j], out[j + 1], out[j + 2], out[j + 3] = out[j] + sa, out[j + 1] + sb, out[j + 2] + sc, out[j + 3] + sd
    for k in range(f):
        cell, value, start = cells[k], values[k], starts[k]
        for i in range(n):
            out[start + cell[i]] += value[i] * v[i]


def spreads(n: int, q: int, f: int, x: Ptr, cells: Ptr, values: Ptr, starts: Ptr, v: Ptr, _: Ptr, out: Ptr) -> None:
    """For each place, Σ|xv| and Σ(xv)² are added to a pair in `out`."""
    for j in range(q):
        column, size, square = x[j], 0.0, 0.0
        for i in range(n):
            size, square = size + abs(column[i] * v[i]), square + (column[i] * v[i]) ** 2
        out[2 * j], out[2 * j + 1] = out[2 * j] + size, out[2 * j + 1] + square
    for k in range(f):
        cell, value, start = cells[k], values[k], starts[k]
        for i in range(n):
            term, at = value[i] * v[i], 2 * (start + cell[i])
            out[at], out[at + 1] = out[at] + abs(term), out[at + 1] + term * term


def quadratic(n: int, q: int, f: int, x: Ptr, cells: Ptr, values: Ptr, starts: Ptr, m: Ptr, _: Ptr, out: Ptr) -> None:
    """out += x'Mx for each row. M is packed, with its entries off the diagonal doubled and zeros above it."""
    for first in range(0, n, BLOCK):
        stop = min(first + BLOCK, n)
        for j in range(0, q, 4):
            a, b, c, d = x[j], x[j + 1], x[j + 2], x[j + 3]
            for k in range(j, q, 2):
                one, two, at, on = x[k], x[k + 1], k * q + j, (k + 1) * q + j
                ma, mb, mc, md = m[at], m[at + 1], m[at + 2], m[at + 3]
                na, nb, nc, nd = m[on], m[on + 1], m[on + 2], m[on + 3]
                for i in range(first, stop):
                    term = one[i] * (ma * a[i] + mb * b[i] + mc * c[i] + md * d[i])
                    out[i] += term + two[i] * (na * a[i] + nb * b[i] + nc * c[i] + nd * d[i])
            for k in range(f):
                cell, value, start = cells[k], values[k], starts[k] * q + j
                for i in range(first, stop):
                    at = start + cell[i] * q
                    out[i] += value[i] * (m[at] * a[i] + m[at + 1] * b[i] + m[at + 2] * c[i] + m[at + 3] * d[i])
        at = starts[f] * q
        for k in range(f):
            cell, value, size = cells[k], values[k], starts[k + 1] - starts[k]
            for i in range(first, stop):
                out[i] += value[i] * value[i] * m[at + cell[i]]
            at += size
            for j in range(k):
                other, factor, width = cells[j], values[j], starts[j + 1] - starts[j]
                for i in range(first, stop):
                    out[i] += value[i] * factor[i] * m[at + cell[i] * width + other[i]]
                at += size * width


def gram(n: int, q: int, f: int, x: Ptr, cells: Ptr, values: Ptr, starts: Ptr, w: Ptr, wx: Ptr, out: Ptr) -> None:
    """out += X'WX, packed. `wx` is scratch for four blocks."""
    for first in range(0, n, BLOCK):
        rows = min(BLOCK, n - first)
        for j in range(0, q, 4):
            for k in range(4):
                column = x[j + k]
                for i in range(rows):
                    wx[k * BLOCK + i] = w[first + i] * column[first + i]
            for k in range(j, q):
                column, at = x[k], k * q + j
                a = b = c = d = 0.0
                for i in range(rows):
                    v = column[first + i]
                    a, b = a + v * wx[i], b + v * wx[BLOCK + i]
                    c, d = c + v * wx[2 * BLOCK + i], d + v * wx[3 * BLOCK + i]
                a, b, c, d = a + out[at], b + out[at + 1], c + out[at + 2], d + out[at + 3]
                out[at], out[at + 1], out[at + 2], out[at + 3] = a, b, c, d
            for k in range(f):
                cell, value, start = cells[k], values[k], starts[k] * q + j
                for i in range(rows):
                    v, at = value[first + i], start + cell[first + i] * q
                    a, b = out[at] + v * wx[i], out[at + 1] + v * wx[BLOCK + i]
                    c, d = out[at + 2] + v * wx[2 * BLOCK + i], out[at + 3] + v * wx[3 * BLOCK + i]
                    out[at], out[at + 1], out[at + 2], out[at + 3] = a, b, c, d
        at = starts[f] * q
        for k in range(f):
            cell, value, size = cells[k], values[k], starts[k + 1] - starts[k]
            for i in range(first, first + rows):
                out[at + cell[i]] += w[i] * value[i] * value[i]
            at += size
            for j in range(k):
                other, factor, width = cells[j], values[j], starts[j + 1] - starts[j]
                for i in range(first, first + rows):
                    out[at + cell[i] * width + other[i]] += w[i] * value[i] * factor[i]
                at += size * width


def product(n: int, q: int, f: int, x: Ptr, cells: Ptr, values: Ptr, starts: Ptr, m: Ptr, size: Ptr, out: Ptr) -> None:
    """out += XM, where M and out have `size[0]` columns."""
    p = int(size[0])
    for i in range(n):
        for j in range(0, q, 4):
            a, b, c, d = x[j][i], x[j + 1][i], x[j + 2][i], x[j + 3][i]
            for t in range(p):
                at = j * p + t
                out[i * p + t] += a * m[at] + b * m[at + p] + c * m[at + 2 * p] + d * m[at + 3 * p]
        for k in range(f):
            v, at = values[k][i], (starts[k] + cells[k][i]) * p
            for t in range(p):
                out[i * p + t] += v * m[at + t]


def _module(loop: Callable[..., None]) -> Any:
    """Only the loop is exported. Seeing that it cannot fail, the optimiser drops all that would call Python."""
    # Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
    compiled = cfunc(_SIGNATURE, error_model="numpy", fastmath={"reassoc", "contract"})(loop)
    module = host()[0].parse_assembly(compiled.inspect_llvm())
    for each in (*module.functions, *module.global_variables):
        if not each.is_declaration and each.name != compiled.native_name:
            each.linkage = "internal"
    module.get_function(compiled.native_name).name = f"fedglm_{loop.__name__}"
    return module


if __name__ == "__main__":
    whole, *others = (_module(globals()[name]) for name in LOOPS)
    for module in others:
        whole.link_in(module)
    print(f"{OBJECT_TAG}<{assemble(whole).hex()}>", flush=True)
