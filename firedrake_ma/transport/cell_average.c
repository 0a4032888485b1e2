/* A density's mean around a node, as a map moves the cells. See cell_average.py. */

/* out (cell_count, CORNERS, DIM): the points halfway from each cell's centre to its corners. */
EXPORT void halfway_points(long cell_count, const int *cells, const double *points, double *out)
{
    for (long c = 0; c < cell_count; c++) {
        double corners[CORNERS][DIM], centre[DIM] = {0};
        corners_of(cells + c * CORNERS, points, corners);
        EACH(k, CORNERS) EACH(j, DIM) centre[j] += corners[k][j] * (1.0 / CORNERS);
        EACH(k, CORNERS) EACH(j, DIM) {
            out[(c * CORNERS + k) * DIM + j] = (corners[k][j] + centre[j]) / 2;
        }
    }
}

/* Adds to sums (points) each cell's volume times its mean for that corner. The values are
   `halfway` (cell_count, CORNERS), weighted with the corner's hat function, and `nodal` (points),
   which together have the share `at_corners`. */
EXPORT void average_sums(long cell_count, const int *cells, const double *volumes,
                         double at_corners, const double *halfway, const double *nodal,
                         double *sums)
{
    double inside = (1 - at_corners) / 2;
    for (long c = 0; c < cell_count; c++) {
        const int *cell = cells + c * CORNERS;
        const double *values = halfway + c * CORNERS;
        double shared = 0;
        EACH(k, CORNERS) shared += inside * values[k] + at_corners * nodal[cell[k]];
        shared *= 1.0 / CORNERS;
        EACH(k, CORNERS) sums[cell[k]] += volumes[c] * (shared + inside * values[k]);
    }
}

/* The derivatives of those sums at the `owned` nodes, in the places of each one's neighbours.
   `halfway` and `nodal` hold the gradients. out (entries of `around`, DIM) comes in zeroed. */
EXPORT void average_slopes(long cell_count, const int *cells, const double *volumes,
                           double at_corners, const double *halfway, const double *nodal,
                           long owned, const int *starts, const int *around, double *out)
{
    const double each = 1.0 / CORNERS;
    double inside = (1 - at_corners) / 4;
    for (long c = 0; c < cell_count; c++) {
        const int *cell = cells + c * CORNERS;
        const double (*slopes)[DIM] = (const double (*)[DIM])halfway + c * CORNERS;
        double mean[DIM] = {0};
        EACH(k, CORNERS) EACH(r, DIM) mean[r] += each * slopes[k][r];
        EACH(i, CORNERS) {
            if (cell[i] >= owned) continue;
            EACH(j, CORNERS) {
                long e = starts[cell[i]];
                while (around[e] != cell[j]) e++;
                EACH(r, DIM) {
                    double slope = each * (slopes[i][r] + slopes[j][r] + mean[r]);
                    if (i == j) slope += slopes[i][r];
                    double at_corner = each * nodal[(long)cell[j] * DIM + r];
                    out[e * DIM + r] += volumes[c] * (inside * slope + at_corners * at_corner);
                }
            }
        }
    }
}

/* For each of `nodes` (count), the rising columns that its neighbours' fits read. Returns how many
   there are in all. marks (nodes of all ranks) comes in zeroed. */
EXPORT long chain_pattern(long count, const int *nodes, const int *around_starts, const int *around,
                          const int *fit_starts, const int *fit_columns, int *marks, int *starts,
                          int *columns)
{
    long used = 0;
    starts[0] = 0;
    for (long i = 0; i < count; i++) {
        long first = used;
        for (long e = around_starts[nodes[i]]; e < around_starts[nodes[i] + 1]; e++) {
            for (long k = fit_starts[around[e]]; k < fit_starts[around[e] + 1]; k++) {
                int column = fit_columns[k];
                if (marks[column] == i + 1) continue;
                marks[column] = i + 1;
                long at = used++;
                for (; at > first && columns[at - 1] > column; at--) columns[at] = columns[at - 1];
                columns[at] = column;
            }
        }
        starts[i + 1] = used;
    }
    return used;
}

/* Adds to `work`, by columns, the product of `slope` and a node's weights (length, DIM). */
INLINE void add_through_fit(const double *slope, double factor, long length, const int *columns,
                            const double *entries, double *work)
{
    double scaled[DIM];
    EACH(r, DIM) scaled[r] = factor * slope[r];
    EACH(k, length) work[columns[k]] += dot(scaled, entries + k * DIM);
}

/* The CSR matrix `given`, over the `owned` nodes, plus at each of `nodes` (count) its factor times
   the chain rule through its neighbours' gradients. by_gradient (entries of `around`, DIM) holds
   the derivatives in those, and `fit` their own, as in fit_gradients. `pattern` is chain_pattern's.
   All columns rise. work (nodes of all ranks) comes in zeroed, and stays so. */
EXPORT void add_chain(long count, const int *nodes, const int *around_starts, const int *around,
                      const double *by_gradient, const double *factors, const int *fit_starts,
                      const int *fit_columns, const double *fit_weights, const int *pattern_starts,
                      const int *pattern, long owned, const int *given_starts,
                      const int *given_columns, const double *given_entries, double *work,
                      int *starts, int *columns, double *entries)
{
    long i = 0;
    long used = 0;
    starts[0] = 0;
    for (long node = 0; node < owned; node++) {
        long p = 0;
        long pattern_end = 0;
        if (i < count && nodes[i] == node) {
            for (long e = around_starts[node]; e < around_starts[node + 1]; e++) {
                const int *fit = fit_starts + around[e];
                add_through_fit(by_gradient + e * DIM, factors[i], fit[1] - fit[0],
                                fit_columns + fit[0], fit_weights + (long)fit[0] * DIM, work);
            }
            p = pattern_starts[i];
            pattern_end = pattern_starts[i + 1];
            i++;
        }
        for (long g = given_starts[node]; g < given_starts[node + 1]; g++) {
            int column = given_columns[g];
            while (p < pattern_end && pattern[p] < column) columns[used++] = pattern[p++];
            if (p == pattern_end || pattern[p] > column) columns[used++] = column;
            work[column] += given_entries[g];
        }
        while (p < pattern_end) columns[used++] = pattern[p++];
        for (long e = starts[node]; e < used; e++) {
            entries[e] = work[columns[e]];
            work[columns[e]] = 0;
        }
        starts[node + 1] = used;
    }
}
