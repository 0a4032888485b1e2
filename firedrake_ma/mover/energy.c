/* The terms of energy.py's sum, and its Gauss-Newton system.

   A cell is made of simplices with n corners: itself, or a quadrilateral's four corners.
   F is a simplex's deformation from its anchor, J its determinant, and d = n - 1.
*/
#define MOST_NODES 4

/* Sets b = F Fᵀ / (d J^(2/d)), whose trace is 1 if F keeps angles, and returns that trace. */
INLINE double strain(int n, const double *corners, const double *anchor_hats, double growth,
                     double b[DIM][DIM])
{
    double F[DIM][DIM] = {{0}};
    double trace = 0;
    for (int k = 1; k < n; k++) EACH(i, DIM) EACH(j, DIM)
        F[i][j] += (corners[k * DIM + i] - corners[i]) * anchor_hats[k * DIM + j];
    double scale = 1 / ((n - 1) * (n == 3 ? growth : cbrt(growth * growth)));
    EACH(i, DIM) EACH(j, DIM) b[i][j] = scale * dot(F[i], F[j]);
    EACH(i, DIM) trace += b[i][i];
    return trace;
}

/* The squared norm of b less its mean eigenvalue, in 3D. */
INLINE double deviation2(double b[DIM][DIM], double trace)
{
    double sum = -trace * trace / 3;
    EACH(i, DIM) sum += dot(b[i], b[i]);
    return greater(sum, 0);
}

/* volumes are signed. A distortion is the trace of b, less 1. */
EXPORT void distort(long count, long n, const double *corners, const double *centre,
                    const double *anchor_hats, const double *anchor_volumes, double *volumes,
                    double *distortions)
{
    for (long s = 0; s < count; s++) {
        double hats[CORNERS * DIM], b[DIM][DIM];
        const double *own = corners + s * n * DIM;
        volumes[s] = n == 3 ? hat_gradients(3, own, centre, hats)
                            : hat_gradients(CORNERS, own, centre, hats);
        double growth = volumes[s] / anchor_volumes[s];
        distortions[s] = strain(n, own, anchor_hats + s * n * DIM, growth, b) - 1;
    }
}

/* The largest ratio of F's singular values in any simplex. */
EXPORT double largest_stretch(long count, long n, const double *corners, const double *centre,
                              const double *anchor_hats, const double *anchor_volumes)
{
    double largest = 1;
    for (long s = 0; s < count; s++) {
        double hats[CORNERS * DIM], b[DIM][DIM];
        const double *own = corners + s * n * DIM;
        double growth = hat_gradients(n, own, centre, hats) / anchor_volumes[s];
        double trace = strain(n, own, anchor_hats + s * n * DIM, growth, b);
        if (n == 3) {
            largest = greater(largest, trace + sqrt(greater(trace * trace - 1, 0)));
            continue;
        }
        /* b's determinant is 1/27. Its largest eigenvalue is a cubic's root, by Viète. */
        double radius = sqrt(deviation2(b, trace) / 6), mean = trace / 3;
        if (radius < 1e-6) continue;
        double shifted = 1.0 / 27 - mean * (mean * mean - 3 * radius * radius);
        double cosine = lesser(greater(shifted / (2 * radius * radius * radius), -1), 1);
        double top = mean + 2 * radius * cos(acos(cosine) / 3);
        double half = (trace - top) / 2, product = 1 / (27 * top);
        double middle = half + sqrt(greater(half * half - product, 0));
        largest = greater(largest, sqrt(top * middle / product));
    }
    return largest;
}

typedef struct {
    double gradient[MOST_NODES][DIM];
    double hessian[MOST_NODES][MOST_NODES][DIM][DIM];
} Local;

/* Adds half of `price` times the distortion's derivatives.

   For a further deformation I + G whose part without trace is G', the second is
   tr(G' b G'ᵀ) + coupling tr(G'²). Newton's coupling, trace / d, would make that indefinite.
   We take the largest that does not, which agrees with Newton's where F keeps angles. */
INLINE void add_distortion(int n, const int *part, const double *hats, double b[DIM][DIM],
                           double trace, double price, Local *local)
{
    double d = n - 1;
    double coupling = 0.5;
    if (n == 4) coupling = 1 / sqrt(9 * trace + 27 * sqrt(deviation2(b, trace) * 2 / 3));
    double pulls[CORNERS][DIM];
    EACH(k, n) EACH(i, DIM) pulls[k][i] = dot(b[i], hats + k * DIM);
    double swelling = trace / (d * d) - coupling / d;
    EACH(k, n) {
        const double *g = hats + k * DIM;
        EACH(i, DIM) local->gradient[part[k]][i] += price * (pulls[k][i] - trace / d * g[i]);
        EACH(l, n) {
            const double *h = hats + l * DIM;
            double (*block)[DIM] = local->hessian[part[k]][part[l]];
            EACH(i, DIM) block[i][i] += price * dot(g, pulls[l]);
            EACH(i, DIM) EACH(j, DIM)
                block[i][j] += price * (swelling * g[i] * h[j] + coupling * h[i] * g[j] -
                                        (g[i] * pulls[l][j] + pulls[k][i] * h[j]) / d);
        }
    }
}

/* Adds `damping` times |G|², which stands in for the mass's second derivative. */
INLINE void add_damping(int n, const int *part, const double *hats, double damping, Local *local)
{
    EACH(k, n) EACH(l, n) EACH(i, DIM)
        local->hessian[part[k]][part[l]][i][i] += damping * dot(hats + k * DIM, hats + l * DIM);
}

/* Adds the gradient of the monitor's integral over one simplex.

   moments is the monitor's mean, and then (n, d): the means of each hat function times the
   monitor's derivative along each edge from corner 0. */
INLINE void add_mass(int n, const int *part, const double *hats, double volume,
                     const double *moments, double by_integral[][DIM])
{
    EACH(k, n) EACH(i, DIM) {
        double slope = moments[0] * hats[k * DIM + i];
        EACH(e, n - 1) slope += moments[1 + k * (n - 1) + e] * hats[(e + 1) * DIM + i];
        by_integral[part[k]][i] += volume * slope;
    }
}

INLINE void scatter(int size, const int *nodes, const Local *local, const int *starts,
                    const int *columns, double *gradient, double *blocks)
{
    EACH(k, size) {
        EACH(i, DIM) gradient[(long)nodes[k] * DIM + i] += local->gradient[k][i];
        EACH(l, size) {
            long slot = starts[nodes[k]];
            while (columns[slot] != nodes[l]) slot++;
            double *block = blocks + slot * DIM * DIM;
            EACH(i, DIM) EACH(j, DIM) block[i * DIM + j] += local->hessian[k][l][i][j];
        }
    }
}

/* Adds half the energy's gradient (nodes, DIM), and half its Hessian as blocks of a CSR matrix.

   A cell's term has the slope `pulls` and the curvature `stiffnesses` in the logarithm of its
   mass. nodes is (count, size), parts (part_count, n) indexes a cell's nodes, and moments is
   (simplices, results). */
EXPORT void linearise(long count, long size, const int *nodes, long part_count, long n,
                      const int *parts, const double *corners, const double *centre,
                      const double *anchor_hats, const double *anchor_volumes,
                      const double *prices, long results, const double *moments,
                      const double *pulls, const double *stiffnesses, const double *dampings,
                      const int *starts, const int *columns, double *gradient, double *blocks)
{
    for (long c = 0; c < count; c++) {
        Local local = {{{0}}};
        double slope[MOST_NODES][DIM] = {{0}};
        double integral = 0;
        EACH(p, part_count) {
            long s = c * part_count + p;
            const double *own = corners + s * n * DIM;
            const double *own_moments = moments + s * results;
            double hats[CORNERS * DIM], b[DIM][DIM];
            double share = hat_gradients(n, own, centre, hats);
            double trace = strain(n, own, anchor_hats + s * n * DIM, share / anchor_volumes[s], b);
            add_distortion(n, parts + p * n, hats, b, trace, prices[s], &local);
            add_damping(n, parts + p * n, hats, dampings[c] / part_count, &local);
            add_mass(n, parts + p * n, hats, fabs(share), own_moments, slope);
            integral += fabs(share) * own_moments[0];
        }
        EACH(k, size) EACH(i, DIM) {
            slope[k][i] /= integral;
            local.gradient[k][i] += pulls[c] * slope[k][i];
        }
        EACH(k, size) EACH(l, size) EACH(i, DIM) EACH(j, DIM)
            local.hessian[k][l][i][j] += stiffnesses[c] * slope[k][i] * slope[l][j];
        scatter(size, nodes + c * size, &local, starts, columns, gradient, blocks);
    }
}

/* Replaces the matrix A by P A P + (I - P) tr(A's diagonal block), so that nodes keep to their
   ways. ways (count, DIM, DIM) has each node's projection P, and `is_held` says if that is not I. */
EXPORT void constrain(long count, const int *starts, const int *columns, const int *is_held,
                      const double *ways, double *blocks)
{
    for (long row = 0; row < count; row++)
        for (long slot = starts[row]; slot < starts[row + 1]; slot++) {
            long column = columns[slot];
            if (!is_held[row] && !is_held[column]) continue;
            const double *left = ways + row * DIM * DIM, *right = ways + column * DIM * DIM;
            double *block = blocks + slot * DIM * DIM;
            double half[DIM][DIM], trace = 0;
            EACH(i, DIM) trace += block[i * DIM + i] * (row == column);
            EACH(j, DIM) EACH(i, DIM) half[j][i] = dot(block + i * DIM, right + j * DIM);
            EACH(i, DIM) EACH(j, DIM)
                block[i * DIM + j] =
                    dot(left + i * DIM, half[j]) + trace * ((i == j) - left[i * DIM + j]);
        }
}
