/* The differences and their minimum over the bases, in one pass over the stencil.

   table (k, DIM) lists the directions of each basis. `basis` comes in as a guess of the best
   basis at each node, against which the others are ruled out. a (m) is work space.
*/

INLINE void pick(const double *a, const int *table, long basis, double *out)
{
    EACH(j, DIM) out[j] = a[table[basis * DIM + j]];
}

/* Returns 0, or NaN if a difference is not finite: comparisons would skip over it. */
INLINE double differences(long i, int node, long m, const int *vertices, const double *weights,
                          double scale, const double *u, double *restrict a)
{
    double centre = u[node], sum = 0;
    for (long l = 0; l < m; l++) sum += a[l] = scale * bend(i * m + l, vertices, weights, u, centre);
    return sum - sum;
}

EXPORT void least_shift(long count, const int *nodes, long m, const int *vertices,
                        const double *weights, const double *steps, long k, const int *table,
                        const double *u, const double *f, double *a, double *value, int *basis,
                        double *by_difference, double *by_source)
{
    for (long i = 0; i < count; i++) {
        double b[DIM], scale = 1 / (steps[i] * steps[i]);
        double spoilt = differences(i, nodes[i], m, vertices, weights, scale, u, a);
        int best = basis[i];
        pick(a, table, best, b);
        double s = shift(b, f[i]);
        EACH(other, k) {
            pick(a, table, other, b);
            if (shift_below(b, f[i], s) & (other != best)) {
                double lower = shift(b, f[i]);
                if (lower < s) s = lower, best = other;
            }
        }
        pick(a, table, basis[i] = best, b);
        value[i] = slant_shift(b, f[i], by_difference + i * DIM, by_source + i) + spoilt;
    }
}

EXPORT void least_product(long count, const int *nodes, long m, const int *vertices,
                          const double *weights, const double *steps, long k, const int *table,
                          const double *u, const double *f, double *a, double *value, int *basis,
                          double *by_difference, double *by_source)
{
    for (long i = 0; i < count; i++) {
        double b[DIM], least = INFINITY, scale = 1 / (steps[i] * steps[i]);
        double spoilt = differences(i, nodes[i], m, vertices, weights, scale, u, a);
        int best = 0;
        EACH(other, k) {
            double product = 1, negative = 0;
            pick(a, table, other, b);
            EACH(j, DIM) product *= greater(b[j], 0), negative += lesser(b[j], 0);
            best = product + negative < least ? other : best;
            least = lesser(product + negative, least);
        }
        pick(a, table, basis[i] = best, b);
        EACH(j, DIM) {
            double others = 1;
            EACH(l, DIM) others *= l == j ? 1 : greater(b[l], 0);
            by_difference[i * DIM + j] = b[j] > 0 ? others : 1;
        }
        value[i] = least - f[i] + spoilt;
        by_source[i] = -1;
    }
}

/* Perron's construction: moves u at each node in turn to the root of that node's equation,
   or to ceiling[i] if that is lower. Raising u by t lowers a difference by stiffness[l] t, so
   the root for one basis is the shift of a / stiffness. a and stiffness (m) are work space. */
EXPORT void sweep(long count, const int *nodes, long m, const int *vertices,
                  const double *weights, const double *steps, long k, const int *table,
                  const double *f, const double *ceiling, double *a, double *stiffness, double *u)
{
    for (long i = 0; i < count; i++) {
        double b[DIM], c[DIM], full[CORNERS], scale = 1 / (steps[i] * steps[i]);
        double t = ceiling[i] - u[nodes[i]];
        double spoilt = differences(i, nodes[i], m, vertices, weights, scale, u, a);
        int touched = 0;
        for (long e = 0; e < 2 * m * CORNERS; e++) touched |= vertices[2 * i * m * CORNERS + e] == nodes[i];
        /* Most nodes lie in none of their own points' cells. */
        if (!touched) EACH(l, m) a[l] *= 0.5 * steps[i] * steps[i];
        else EACH(l, m) {
            stiffness[l] = 0;
            for (long p = 2 * (i * m + l); p < 2 * (i * m + l + 1); p++) {
                all_weights(weights + p * DIM, full);
                EACH(j, CORNERS) stiffness[l] += vertices[p * CORNERS + j] == nodes[i] ? 0 : full[j];
            }
            a[l] /= stiffness[l] *= scale;
        }
        double source = f[i] / (4 * scale * scale * (DIM == 3 ? 2 * scale : 1));
        EACH(other, k) {
            pick(a, table, other, b);
            if (touched) {
                pick(stiffness, table, other, c);
                source = f[i] / (c[0] * c[1] * (DIM == 3 ? c[DIM - 1] : 1));
            }
            if (shift_below(b, source, t)) t = lesser(shift(b, source), t);
        }
        u[nodes[i]] += t + spoilt;
    }
}
