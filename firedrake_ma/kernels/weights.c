/* Uses the CSR rows of weights (columns, width) that local_fit.c makes for `nodes`.
   `width` is DIM for the gradient alone, or DERIVATIVES. A row's weights add up to 0.
*/

INLINE void apply_row(int width, long length, const int *columns, const double *weights,
                      const double *u, double centre, double *out)
{
    double sums[DERIVATIVES] = {0};
    for (long e = 0; e < length; e++) {
        /* Summing differences keeps constants exact. */
        double first_difference = u[columns[e]] - centre;
        EACH(d, width) sums[d] += weights[e * width + d] * first_difference;
    }
    EACH(d, width) out[d] = sums[d];
}

/* out (count, width). */
EXPORT void apply_weights(long count, const int *nodes, const int *starts, const int *columns,
                          long width, const double *weights, const double *u, double *out)
{
    for (long i = 0; i < count; i++) {
        long length = starts[i + 1] - starts[i];
        const int *own = columns + starts[i];
        const double *row = weights + starts[i] * width;
        /* A constant width lets the compiler keep the sums in registers. */
        if (width == DIM) apply_row(DIM, length, own, row, u, u[nodes[i]], out + i * width);
        else apply_row(DERIVATIVES, length, own, row, u, u[nodes[i]], out + i * width);
    }
}

/* The entries, in the same pattern, of the sum of the derivatives times factors (count, width),
   plus diagonal. */
EXPORT void combine(long count, const int *nodes, const int *starts, const int *columns,
                    long width, const double *weights, const double *factors,
                    const double *diagonal, double *entries)
{
    for (long i = 0; i < count; i++) {
        for (long e = starts[i]; e < starts[i + 1]; e++) {
            double entry = columns[e] == nodes[i] ? diagonal[i] : 0;
            EACH(d, DIM) entry += factors[i * width + d] * weights[e * width + d];
            if (width == DERIVATIVES) {
                for (int d = DIM; d < DERIVATIVES; d++) {
                    entry += factors[i * width + d] * weights[e * width + d];
                }
            }
            entries[e] = entry;
        }
    }
}
