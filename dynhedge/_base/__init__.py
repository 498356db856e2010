"""Tools that every layer uses: errors, checks, limits, quadrature, statistics and threads."""
