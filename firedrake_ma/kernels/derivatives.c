/* Uses the CSR rows of weights (columns, DERIVATIVES) that fits.c makes for `nodes`.

   Weights multiply u at a column less u at the node, so the node's own does not count.
*/

/* out (count, DERIVATIVES). */
EXPORT void derivatives(long count, const int *nodes, const int *starts, const int *columns,
                        const double *weights, const double *u, double *out)
{
    for (long i = 0; i < count; i++) {
        double sums[DERIVATIVES] = {0};
        for (long e = starts[i]; e < starts[i + 1]; e++) {
            double first_difference = u[columns[e]] - u[nodes[i]];
            EACH(d, DERIVATIVES) sums[d] += weights[e * DERIVATIVES + d] * first_difference;
        }
        memcpy(out + i * DERIVATIVES, sums, sizeof sums);
    }
}

/* The entries, in the same pattern, of the sum of the derivatives times factors (count,
   DERIVATIVES), plus diagonal. */
EXPORT void combine(long count, const int *nodes, const int *starts, const int *columns,
                    const double *weights, const double *factors, const double *diagonal,
                    double *entries)
{
    for (long i = 0; i < count; i++) {
        double own = diagonal[i];
        long own_place = starts[i];
        for (long e = starts[i]; e < starts[i + 1]; e++) {
            if (columns[e] == nodes[i]) {
                own_place = e;
                continue;
            }
            entries[e] = 0;
            EACH(d, DERIVATIVES) {
                entries[e] += factors[i * DERIVATIVES + d] * weights[e * DERIVATIVES + d];
            }
            own -= entries[e];
        }
        entries[own_place] = own;
    }
}

/* The shift of each of hessians (count, ENTRIES), with its derivatives. */
EXPORT void matrix_shifts(long count, const double *hessians, const double *f, double *value,
                          double *by_entry, double *by_source)
{
    for (long i = 0; i < count; i++) {
        const double *entries = hessians + i * ENTRIES;
        value[i] = matrix_shift(entries, f[i], by_entry + i * ENTRIES, by_source + i);
    }
}

/* Adds to sums (points, ENTRIES + 1) the integrals of each node's hat function times the Hessian
   of the P1 function u, taken by parts, and times 1. All are DIM! times too large. */
EXPORT void weak_hessians(long cell_count, const int *cells, const double *points, const double *u,
                          double *sums)
{
    for (long c = 0; c < cell_count; c++) {
        const int *cell = cells + c * CORNERS;
        double corners[CORNERS][DIM], slopes[CORNERS][DIM];
        corners_of(cell, points, corners);
        double volume = hat_gradients(corners, slopes);
        double gradient[DIM] = {0};
        EACH(k, DIM) EACH(j, DIM) gradient[j] += (u[cell[k + 1]] - u[cell[0]]) * slopes[k + 1][j];
        EACH(k, CORNERS) {
            double *own = sums + (long)cell[k] * (ENTRIES + 1);
            int e = 0;
            EACH(i, DIM) for (int j = i; j < DIM; j++, e++) {
                own[e] -= volume * (gradient[i] * slopes[k][j] + gradient[j] * slopes[k][i]) / 2;
            }
            own[ENTRIES] += volume / CORNERS;
        }
    }
}
