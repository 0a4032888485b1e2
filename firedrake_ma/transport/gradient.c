/* The gradient at a node, from the least-squares quadratic through it. See gradient.py. */

/* Distances are Euclidean unless the neighbours' variances along two axes differ by more than this.
   Far above it, on stretched cells the taper would drown the neighbours along the long side. At 1,
   the half rings at the boundary would count as stretched too. */
#define STRETCH 4
/* The `dependent` of `factor`. It lies above the rounding of a file's seven digits, which would
   else pass for curvature where the nodes lie in two layers. Far higher, sound monomials are
   lost. */
#define UNDETERMINED 3.16e-6
/* With less than this share of their weight unfitted, the neighbours do not fix a node's value.
   `stiffen` divides by the share, so below it the weights blow up. Above, nodes go unstiffened. */
#define LEAST_UNFITTED 1e-3

/* T (DIM, DIM) turns the offsets of the nodes found into coordinates of about unit size. */
INLINE void local_frame(const Fit *fit, double *T)
{
    const Found *found = &fit->found;
    const double *centre = fit->graph.points + (long)found->nodes[0] * DIM;
    double spread[DIM][DIM] = {{0}}, axes[DIM][DIM];
    EACH(e, found->count) {
        double offset[DIM];
        subtract(fit->graph.points + (long)found->nodes[e] * DIM, centre, offset);
        EACH(r, DIM) EACH(c, DIM) spread[r][c] += offset[r] * offset[c];
    }
    diagonalise(spread, axes);
    double widest = 0;
    EACH(r, DIM) widest = greater(widest, spread[r][r]);
    EACH(r, DIM) {
        double width = sqrt(lesser(widest, STRETCH * spread[r][r]) / found->count);
        EACH(c, DIM) T[r * DIM + c] = axes[c][r] / width;
    }
}

/* Fits over the nodes found, with the taper |y|^-power, and leaves each one's |y| as its level.
   Returns the sum of |weight| |y|, or infinity if the nodes do not fix a quadratic. */
static double fit_quadratic(Fit *fit, int power)
{
    int rows = fit->found.count;
    double *distances = fit->found.levels;
    double T[DIM * DIM];
    local_frame(fit, T);
    place_points(fit, T, 1, 2);
    EACH(r, rows) {
        double distance2 = 0;
        EACH(j, DIM) distance2 += fit->squares.Q[j * rows + r] * fit->squares.Q[j * rows + r];
        distances[r] = sqrt(distance2);
        fit->taper[r] = 1;
    }
    EACH(k, power) EACH(r, rows) fit->taper[r] *= distances[r];
    EACH(r, rows) fit->taper[r] = distances[r] > 0 ? 1 / fit->taper[r] : 0;
    if (solve_tapered(fit, DIM, UNDETERMINED)) return INFINITY;
    double gain = 0;
    EACH(r, rows) {
        double slope[DIM];
        EACH(j, DIM) slope[j] = fit->weights[(long)j * fit->found.room + r];
        gain += sqrt(dot(slope, slope)) * distances[r];
    }
    return gain;
}

/* On the boundary, raising a node must raise its outward slope, or Newton's matrix may be singular.
   A fit can lack that where the nodes in the surface lie closer than those below it. Then the
   misfit of the node against its neighbours, which is 0 for a quadratic, is added to the slope
   until the node's own weight is `least` over the neighbours' mean distance. */
static void stiffen(Fit *fit, double least)
{
    const Found *found = &fit->found;
    const double *centre = fit->graph.points + (long)found->nodes[0] * DIM;
    double inwards[DIM] = {0}, total = 0, distance = 0;
    EACH(r, found->count) {
        double y[DIM], weight = fit->taper[r] * fit->taper[r];
        in_metric(fit->S, fit->graph.points + (long)found->nodes[r] * DIM, centre, y);
        EACH(j, DIM) inwards[j] += weight * y[j];
        distance += weight * found->levels[r];
        total += weight;
    }
    double length = sqrt(dot(inwards, inwards));
    EACH(j, DIM) inwards[j] /= length;

    /* The fit of the constant 1, and its tapered misfit, in the Hessian's unused weights. */
    double coefficients[DERIVATIVES];
    double *misfit = fit->weights + (long)DIM * found->room;
    EACH(r, found->count) misfit[r] = fit->taper[r];
    best_fit(fit->squares, misfit, coefficients);
    double unfitted = inner(found->count, misfit, misfit);
    double lack = least * total / distance - dot(coefficients, inwards);
    if (!(lack > 0 && unfitted > LEAST_UNFITTED * total)) return;
    EACH(j, DIM) EACH(r, found->count) {
        double share = fit->taper[r] * misfit[r] / unfitted;
        fit->weights[(long)j * found->room + r] += lack * share * inwards[j];
    }
}

/* CSR rows of weights (columns, DIM) for `nodes`, as many as fit into `capacity` columns. A fit
   takes two rings, or three if its gain is above `poor`. Each node has its power of the taper, and
   its `least` for `stiffen`, or 0. Returns the number of rows, INCOMPLETE or CROWDED. */
EXPORT long fit_gradients(const double *points, const int *cells, const int *first,
                          const int *around, const int *complete, const int *numbers, long room,
                          int *marks, int *found, double *work, long count, const int *nodes,
                          const int *powers, const double *least, double poor, long capacity,
                          int *starts, int *columns, double *weights)
{
    Graph graph = {points, cells, first, around, complete};
    Fit fit = make_fit(graph, 2, room, marks, found, work);
    for (long i = 0; i < count; i++) {
        for (int rings = 2; rings <= 3; rings++) {
            int status = find_rings(graph, nodes[i], rings, &fit.found);
            if (status) return status;
            if (fit_quadratic(&fit, powers[i]) <= poor) break;
        }
        if (least[i] > 0) stiffen(&fit, least[i]);
        if (!store_weights(&fit, numbers, DIM, i, capacity, starts, columns, weights)) return i;
    }
    return count;
}
