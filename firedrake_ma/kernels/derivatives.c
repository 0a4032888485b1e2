/* Hessians at the nodes: their shifts, and those of a P1 function. */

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
