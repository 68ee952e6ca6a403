"""Sums over risk sets, in bounded memory and without subtraction: rows in order of time, and sweeps over them."""
