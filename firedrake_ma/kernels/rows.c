/* The stencil as a linear map: its values, and weighted sums of its rows. */

/* out (count, first, 2): the rises along the first directions. */
EXPORT void rises(long count, const int *nodes, long m, const int *vertices, const double *weights,
                  long first, const double *u, double *out)
{
    for (long i = 0; i < count; i++)
        for (long p = 2 * i * m; p < 2 * (i * m + first); p++)
            *out++ = rise(vertices + p * CORNERS, weights + p * DIM, u, u[nodes[i]]);
}

/* Adds to a row that is kept sorted, and returns its new length. */
INLINE int add_entry(int *columns, double *entries, int length, int column, double entry)
{
    int at = length;
    while (at > 0 && columns[at - 1] > column) at--;
    if (at > 0 && columns[at - 1] == column) {
        entries[at - 1] += entry;
        return length;
    }
    for (int j = length; j > at; j--) columns[j] = columns[j - 1], entries[j] = entries[j - 1];
    columns[at] = column;
    entries[at] = entry;
    return length + 1;
}

/* A CSR matrix with global columns. An interior node's row is the sum of the rises along
   chosen (count, terms) times factors (count, terms, 2), plus diagonal. Other rows are the
   identity's. */
EXPORT void rows(long count, const int *nodes, long m, const int *vertices, const double *weights,
                 long terms, const int *chosen, const double *factors, const double *diagonal,
                 long owned, const int *numbers, int *starts, int *columns, double *entries)
{
    starts[0] = 0;
    for (long node = 0, i = 0; node < owned; node++) {
        int length = 0;
        double own = 1, full[CORNERS];
        if (i < count && nodes[i] == node) {
            if (i + 8 < count) EACH(t, terms) {
                long line = (i + 8) * m + chosen[(i + 8) * terms + t];
                __builtin_prefetch(vertices + 2 * line * CORNERS);
                __builtin_prefetch(weights + 2 * line * DIM);
            }
            own = diagonal[i];
            EACH(t, 2 * terms) {
                double factor = factors[2 * i * terms + t];
                long p = 2 * (i * m + chosen[i * terms + t / 2]) + t % 2;
                if (factor == 0) continue;
                own -= factor;
                all_weights(weights + p * DIM, full);
                EACH(j, CORNERS) if (full[j] > 0)
                    length = add_entry(columns, entries, length,
                                       numbers[vertices[p * CORNERS + j]], factor * full[j]);
            }
            i++;
        }
        length = add_entry(columns, entries, length, numbers[node], own);
        starts[node + 1] = starts[node] + length;
        columns += length;
        entries += length;
    }
}
