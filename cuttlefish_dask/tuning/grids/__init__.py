"""Grids of settings, and the search that proposes which of them a policy chooses among."""
