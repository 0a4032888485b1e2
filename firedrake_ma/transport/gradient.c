/* The gradient at a node, from the least-squares quadratic through it. See gradient.py. */

#define UNKNOWNS (DIM + ENTRIES)
/* Distances are Euclidean unless the neighbours' variances along two axes differ by more. */
#define STRETCH 4
/* A pivot below this share of its diagonal entry means that the nodes do not fix the quadratic. */
#define LEAST_PIVOT 1e-11
/* With less than this share of their weight unfitted, the neighbours do not fix a node's value. */
#define LEAST_UNFITTED 1e-3

/* The rows of `frame` turn an offset from `centre` into coordinates of about unit size. */
INLINE void local_frame(const double *centre, const double *points, const int *around, int count,
                        double frame[DIM][DIM])
{
    double spread[DIM][DIM] = {{0}}, axes[DIM][DIM];
    EACH(e, count) {
        double offset[DIM];
        subtract(points + (long)around[e] * DIM, centre, offset);
        EACH(r, DIM) EACH(c, DIM) spread[r][c] += offset[r] * offset[c] / count;
    }
    diagonalise(spread, axes);
    double widest = 0;
    EACH(r, DIM) widest = greater(widest, spread[r][r]);
    EACH(r, DIM) {
        double width = sqrt(lesser(widest, STRETCH * spread[r][r]));
        EACH(c, DIM) frame[r][c] = axes[c][r] / width;
    }
}

/* The monomials of degree 1 and 2 at a point. Returns its squared weight, distance^(-2 power). */
INLINE double monomials(const double *centre, const double *point, double frame[DIM][DIM],
                        int power, double *out)
{
    double offset[DIM];
    subtract(point, centre, offset);
    EACH(r, DIM) out[r] = dot(frame[r], offset);
    int e = DIM;
    EACH(r, DIM) for (int c = r; c < DIM; c++) out[e++] = out[r] * out[c];
    double distance2 = dot(out, out);
    if (distance2 == 0) return 0;
    double product = 1;
    EACH(k, power) product *= distance2;
    return 1 / product;
}

/* Inverts the normal matrix in place, by Gauss-Jordan. An unknown that those before it leave
   undetermined is set to 0. Returns whether there was none. */
INLINE int invert_normal(double A[UNKNOWNS][UNKNOWNS])
{
    int regular = 1;
    double diagonal[UNKNOWNS];
    EACH(k, UNKNOWNS) diagonal[k] = A[k][k];
    EACH(k, UNKNOWNS) {
        if (!(A[k][k] > LEAST_PIVOT * diagonal[k])) {
            EACH(j, UNKNOWNS) A[k][j] = 0;
            EACH(j, UNKNOWNS) A[j][k] = 0;
            regular = 0;
            continue;
        }
        double inverse = 1 / A[k][k];
        A[k][k] = 1;
        EACH(j, UNKNOWNS) A[k][j] *= inverse;
        EACH(r, UNKNOWNS) {
            if (r == k) continue;
            double factor = A[r][k];
            A[r][k] = 0;
            EACH(j, UNKNOWNS) A[r][j] -= factor * A[k][j];
        }
    }
    return regular;
}

/* On the boundary, raising a node must raise its outward slope, or Newton's matrix may be singular.
   A fit can lack that where the nodes in the surface lie closer than those below it. Then the
   misfit of the node against its neighbours, which is 0 for a quadratic, is added to the slope
   until the node's own weight is `least` over the neighbours' mean distance. */
INLINE void stiffen(const double *centre, const double *points, const int *around, int count,
                    int itself, double frame[DIM][DIM], int power,
                    double inverse[UNKNOWNS][UNKNOWNS], double least, double *block)
{
    double row[UNKNOWNS], moments[UNKNOWNS] = {0}, fit[UNKNOWNS] = {0}, total = 0, distance = 0;
    EACH(e, count) {
        double weight = monomials(centre, points + (long)around[e] * DIM, frame, power, row);
        EACH(r, UNKNOWNS) moments[r] += weight * row[r];
        distance += weight * sqrt(dot(row, row));
        total += weight;
    }
    /* `fit` is that of the constant 1, and `unfitted` the weight that it leaves. */
    double unfitted = total;
    EACH(r, UNKNOWNS) EACH(c, UNKNOWNS) fit[r] += inverse[r][c] * moments[c];
    EACH(r, UNKNOWNS) unfitted -= fit[r] * moments[r];
    double inwards = sqrt(dot(moments, moments));
    double lack = least * total / distance - dot(fit, moments) / inwards;
    if (!(lack > 0 && unfitted > LEAST_UNFITTED * total)) return;

    double added[DIM] = {0};
    EACH(c, DIM) EACH(r, DIM) added[c] -= lack * moments[r] / inwards * frame[r][c];
    EACH(e, count) {
        double weight = monomials(centre, points + (long)around[e] * DIM, frame, power, row);
        double misfit = 1;
        EACH(r, UNKNOWNS) misfit -= fit[r] * row[r];
        double share = (e == itself) - weight * misfit / unfitted;
        EACH(c, DIM) block[c * count + e] += share * added[c];
    }
}

/* Each i of `nodes` is fitted over around[starts[i]] to around[starts[i + 1] - 1], which include it.
   weights holds, node after node, a block (DIM, its nodes) that turns values into the gradient.
   gain[i] is the sum of |weight| times distance, or infinite if the fit is singular.
   least[i] is for `stiffen`, or 0. */
EXPORT void fit_gradients(long count, const int *nodes, const int *starts, const int *around,
                          const double *points, const int *powers, const double *least,
                          double *weights, double *gain)
{
    for (long n = 0; n < count; n++) {
        long i = nodes[n];
        const int *own = around + starts[i];
        const double *centre = points + i * DIM;
        double *block = weights + (long)starts[i] * DIM;
        int length = starts[i + 1] - starts[i];
        double frame[DIM][DIM], row[UNKNOWNS], normal[UNKNOWNS][UNKNOWNS] = {{0}};
        local_frame(centre, points, own, length, frame);
        EACH(e, length) {
            double weight = monomials(centre, points + (long)own[e] * DIM, frame, powers[i], row);
            EACH(r, UNKNOWNS) EACH(c, UNKNOWNS) normal[r][c] += weight * row[r] * row[c];
        }
        gain[i] = invert_normal(normal) ? 0 : INFINITY;

        int itself = 0;
        double sum[DIM] = {0};
        EACH(e, length) {
            double weight = monomials(centre, points + (long)own[e] * DIM, frame, powers[i], row);
            double slope[DIM] = {0};
            EACH(r, DIM) EACH(c, UNKNOWNS) slope[r] += weight * normal[r][c] * row[c];
            gain[i] += sqrt(dot(slope, slope) * dot(row, row));
            EACH(c, DIM) {
                double entry = 0;
                EACH(r, DIM) entry += slope[r] * frame[r][c];
                block[c * length + e] = entry;
                sum[c] += entry;
            }
            if (own[e] == i) itself = e;
        }
        EACH(c, DIM) block[c * length + itself] = -sum[c];
        if (least[i] > 0)
            stiffen(centre, points, own, length, itself, frame, powers[i], normal, least[i], block);
    }
}

/* out (count, DIM): the gradients of u, by the weights of fit_gradients. */
EXPORT void apply_gradients(long count, const int *starts, const int *around, const double *weights,
                            const double *u, double *out)
{
    for (long i = 0; i < count; i++) {
        const int *own = around + starts[i];
        const double *block = weights + (long)starts[i] * DIM;
        int length = starts[i + 1] - starts[i];
        double sums[DIM] = {0};
        EACH(e, length) EACH(c, DIM) sums[c] += block[c * length + e] * u[own[e]];
        memcpy(out + i * DIM, sums, sizeof sums);
    }
}
