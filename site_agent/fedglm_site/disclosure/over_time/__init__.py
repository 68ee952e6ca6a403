"""Sums over time that span the sites: the grid whose cells pass the rules, and the risk sets of a common baseline."""
